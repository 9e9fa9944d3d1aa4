"""Runs mbspec against libmodbus and pymodbus, and mbpoll against mbspec.

The findings must be exactly those of findings.toml. Arguments: the mbspec binary, and a folder for the runs.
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

from stacks import HERE, PROFILE, Command, build, serving, target

Json = dict[str, Any]


def findings_of(record: Path) -> dict[str, dict[str, Json]]:
    """By verdict and requirement, each case that showed it, with the exchange."""
    found: dict[str, dict[str, Json]] = defaultdict(dict)
    lines = [json.loads(line) for line in record.read_text().splitlines()]
    if lines[-1]["type"] != "summary" or lines[-1]["error"]:
        raise RuntimeError(f"{record} is unfinished or has errors")
    for case in lines:
        for finding in case.get("findings", []):
            exchanges = case["upkeep" if finding.get("in_upkeep") else "exchanges"]
            found[f"{finding['verdict']} {finding['requirement']}"][case["id"]] = exchanges[finding["exchange"]]
    return found


def differences(found: dict[str, dict[str, Json]], reviewed: list[Json]) -> list[str]:
    problems = []
    unexplained = {(finding, case) for finding, cases in found.items() for case in cases}
    for entry in reviewed:
        cases = found.get(entry["finding"], {})
        for pattern in entry["cases"]:
            matching = {(entry["finding"], case) for case in cases if fnmatchcase(case, pattern)}
            if not matching:
                problems.append(f"no longer found: {entry['finding']} in {pattern}")
            unexplained -= matching
        frames = [(exchange["sent"], exchange["received"]) for exchange in cases.values()]
        if (entry["sent"], entry["received"]) not in frames:
            problems.append(f"{entry['finding']}: no case has the listed frames; the first has {frames[:1]}")
    for finding, case in sorted(unexplained):
        exchange = found[finding][case]
        problems.append(f"not on the list: {finding} in {case}: {exchange['sent']} -> {exchange['received']}")
    return problems


def check_stack(mbspec: Path, folder: Path, name: str, command: Command, reviewed: list[Json]) -> list[str]:
    with serving(command, folder / f"{name}.log") as (place, _):
        options = ["--allow", "writes,broadcast,intrusive", "--out", str(folder / name)]
        subprocess.run(
            [mbspec, "run", PROFILE, *target(place), *options], capture_output=True, timeout=1200, check=False
        )
    return [f"{name}: {problem}" for problem in differences(findings_of(folder / name / "run.jsonl"), reviewed)]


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
    for problem in (problem for problems in results for problem in problems):
        print(problem)
    failed = sum(1 for problems in results if problems)
    print(f"interop: {len(results) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
