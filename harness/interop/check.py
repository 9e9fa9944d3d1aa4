"""Runs mbspec against libmodbus and pymodbus, and mbpoll against mbspec.

The causes must be exactly those of findings.toml. Arguments: the mbspec binary, and a folder for the runs.
"""

import json
import subprocess
import sys
import tomllib
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from stacks import HERE, PROFILE, Command, build, conclude, serving, target

Json = dict[str, Any]


def exchanges_of(record: Path) -> dict[str, list[tuple[str, str]]]:
    """For each case, the frames of its findings."""
    lines = [json.loads(line) for line in record.read_text().splitlines()]
    if lines[-1]["type"] != "summary" or lines[-1]["error"]:
        raise RuntimeError(f"{record} is unfinished or has errors")
    found: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for case in lines:
        for finding in case.get("findings", []):
            exchange = case["upkeep" if finding.get("in_upkeep") else "exchanges"][finding["exchange"]]
            found[case["id"]].append((exchange["sent"], exchange["received"]))
    return found


def differences(run: Path, reviewed: list[Json]) -> list[str]:
    """The causes of the run must be the reviewed ones, one for one."""
    causes = {cause["title"]: cause for cause in json.loads((run / "findings.json").read_text())["causes"]}
    exchanges, problems = exchanges_of(run / "run.jsonl"), []
    for entry in reviewed:
        title = entry["title"]
        if (cause := causes.pop(title, None)) is None:
            problems.append(f"no longer found: {title}")
            continue
        found = (cause["verdict"], sorted(cause["requirements"]))
        if found != (entry["verdict"], sorted(entry["requirements"])):
            problems.append(f"{title}: it is now {found}")
        for pattern in entry["cases"]:
            if not any(fnmatchcase(case, pattern) for case in cause["cases"]):
                problems.append(f"{title}: no longer found in {pattern}")
        for case in cause["cases"]:
            if not any(fnmatchcase(case, pattern) for pattern in entry["cases"]):
                problems.append(f"{title}: {case} is not on the list: {exchanges[case]}")
        frames = [frames for case in cause["cases"] for frames in exchanges[case]]
        if (entry["sent"], entry["received"]) not in frames:
            problems.append(f"{title}: no case has the listed frames; the first has {frames[0]}")
    return problems + [f"not on the list: {title}, as in {cause['cases'][0]}" for title, cause in causes.items()]


def check_stack(mbspec: Path, folder: Path, name: str, command: Command, reviewed: list[Json]) -> list[str]:
    with serving(command, folder / f"{name}.log") as (place, _):
        options = ["--allow", "writes,broadcast,intrusive", "--out", str(folder / name)]
        subprocess.run(
            [mbspec, "run", PROFILE, *target(place), *options], capture_output=True, timeout=1200, check=False
        )
    return [f"{name}: {problem}" for problem in differences(folder / name, reviewed)]


def check_mbpoll(mbspec: Path, folder: Path, link: str) -> list[str]:
    """Writes registers and coils through `mbspec serve`, reads them back, and is refused past the end."""
    where = ["--pty", str(folder / "mbpoll.tty")] if link == "rtu" else ["--tcp", "127.0.0.1:0"]
    with serving([mbspec, "serve", PROFILE, *where], folder / f"mbpoll-{link}.log") as (place, _):
        host, _, port = place.partition(":")
        reach = ["-m", "tcp", "-p", port] if port else ["-m", "rtu", "-P", "none"]

        def mbpoll(*options: str, values: tuple[str, ...] = ()) -> tuple[int, list[str]]:
            command = ["mbpoll", "-1", "-0", *reach, *options, host, *values]
            done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
            return done.returncode, [line.split()[1] for line in done.stdout.splitlines() if line.startswith("[")]

        problems = []
        for table, values in (("4", ("4660", "13", "17")), ("4", ("7",)), ("0", ("1", "0", "1", "1")), ("0", ("0",))):
            written, _ = mbpoll("-t", table, "-r", "40", values=values)
            if written != 0 or mbpoll("-t", table, "-r", "40", "-c", str(len(values))) != (0, list(values)):
                problems.append(f"mbpoll-{link}: {values} did not come back from table {table}")
        if mbpoll("-t", "4", "-r", "1000")[0] == 0:
            problems.append(f"mbpoll-{link}: a read past the end was served")
    return problems


def main() -> int:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    folder.mkdir(parents=True)
    reviewed = tomllib.loads((HERE / "findings.toml").read_text())
    servers: dict[str, Command] = {
        "libmodbus": [build("libmodbus_server", folder)],
        "pymodbus": [sys.executable, HERE / "pymodbus_server.py"],
    }
    # The runs spend their time waiting out timeouts, so they go side by side.
    with ThreadPoolExecutor(max_workers=6) as pool:
        checks = [pool.submit(check_mbpoll, mbspec, folder, link) for link in ("rtu", "tcp")]
        for stack, command in servers.items():
            for link in ("rtu", "tcp"):
                name = f"{stack}-{link}"
                checks.append(pool.submit(check_stack, mbspec, folder, name, [*command, link], reviewed.get(name, [])))
        results = [check.result() for check in checks]
    return conclude("interop", results)


if __name__ == "__main__":
    sys.exit(main())
