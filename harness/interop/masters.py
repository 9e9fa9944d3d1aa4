"""Tests the master libraries through the example drivers.

The broken requirements must be exactly those of master_findings.toml. Arguments: the mbspec binary, beside which the
tokio-modbus driver has been built, and a folder for the runs.
"""

import json
import shlex
import subprocess
import sys
import time
import tomllib
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from stacks import HERE, Command, build, conclude

DRIVERS = HERE.parent / "drivers"
PROFILE = """format = 1
name = "{name}"
family = "modbus-master"
framing = "{link}"
[line]
parity = "none"
response_timeout_ms = 300
"""
# These rest on a time, so a busy machine can hide them.
MAY_HIDE = {"frame-gap", "gap"}

Json = dict[str, Any]


def broken(record: Path) -> dict[str, set[str]]:
    """The cases in which each requirement was broken."""
    lines = [json.loads(line) for line in record.read_text().splitlines()]
    if lines[-1]["type"] != "summary" or lines[-1]["error"]:
        raise RuntimeError(f"{record} is unfinished or has errors")
    found: dict[str, set[str]] = defaultdict(set)
    for case in lines:
        for finding in case.get("findings", []):
            found[finding["requirement"].partition(".")[2]].add(case["id"])
    return found


def check(mbspec: Path, folder: Path, name: str, driver: Command, reviewed: list[Json]) -> list[str]:
    profile, begun = folder / f"{name}.toml", time.monotonic()
    profile.write_text(PROFILE.format(name=name, link=name.rpartition("-")[2]))
    options = ["--driver", shlex.join(map(str, driver)), "--allow", "writes", "--out", str(folder / name)]
    subprocess.run([mbspec, "run", profile, *options], capture_output=True, timeout=600, check=False)
    found, problems = broken(folder / name / "run.jsonl"), []
    print(f"{name}: {len(found)} requirements broken, in {time.monotonic() - begun:.0f} s")
    for entry in reviewed:
        cases = found.pop(entry["requirement"], set())
        if entry["requirement"] not in MAY_HIDE:
            missing = [start for start in entry["cases"] if not any(case.startswith(start) for case in cases)]
            problems += [f"{entry['requirement']} is no longer found in {start}" for start in missing]
    problems += [f"not on the list: {requirement}, as in {min(cases)}" for requirement, cases in found.items()]
    return [f"{name}: {problem}" for problem in problems]


def main() -> int:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    folder.mkdir(parents=True)
    findings = tomllib.loads((HERE / "master_findings.toml").read_text())
    drivers: dict[str, tuple[Command, list[str]]] = {
        "minimalmodbus": ([sys.executable, DRIVERS / "minimalmodbus_driver.py"], ["rtu", "ascii"]),
        "pymodbus": ([sys.executable, DRIVERS / "pymodbus_driver.py"], ["rtu", "ascii", "tcp"]),
        "libmodbus": ([build("libmodbus_driver", folder, DRIVERS)], ["rtu", "tcp"]),
        "tokio-modbus": ([mbspec.with_name("tokio-modbus-driver")], ["rtu", "tcp"]),
    }
    # The runs spend their time waiting out timeouts, so they go side by side.
    with ThreadPoolExecutor(max_workers=5) as pool:
        checks = []
        for library, (driver, links) in drivers.items():
            for link in links:
                reviewed = [entry for entry in findings[library] if link in entry.get("links", links)]
                checks.append(pool.submit(check, mbspec, folder, f"{library}-{link}", driver, reviewed))
        results = [each.result() for each in checks]
    return conclude("masters", results)


if __name__ == "__main__":
    sys.exit(main())
