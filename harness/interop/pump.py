"""Runs mbspec against a USS slave that we did not write: the virtual pump of turboctl, on its own pty.

The causes must be its four faults, and nothing else. Arguments: the mbspec binary, and a folder for the run.
"""

import json
import subprocess
import sys
from pathlib import Path

from stacks import HERE, serving

PUMP = """import time
from turboctl.virtualpump.virtualpump import VirtualPump
pump = VirtualPump()
print(pump.connection.port, flush=True)
time.sleep(600)
"""
# Each cause's requirements, and the start of its cases' ids.
FAULTS = {
    ("uss-drive.other-address",): "address/other/",
    ("uss-drive.broadcast",): "address/broadcast/",
    ("uss-drive.mirror",): "frames/mirror/",
    ("uss-drive.answers", "uss-drive.survives"): "refusals/unknown-parameter",
}


def main() -> int:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    folder.mkdir(parents=True)
    with serving([sys.executable, "-c", PUMP], folder / "pump.log") as (port, _):
        options = ["--port", port, "--allow", "writes,broadcast", "--out", str(folder / "run")]
        run = subprocess.run(
            [mbspec, "run", HERE / "pump.toml", *options], capture_output=True, text=True, timeout=600, check=False
        )
    causes = json.loads((folder / "run" / "findings.json").read_text())["causes"]
    found = {tuple(sorted(cause["requirements"])): cause["cases"] for cause in causes}
    is_as_known = found.keys() == FAULTS.keys() and all(
        case.startswith(FAULTS[key]) for key in found for case in found[key]
    )
    if run.returncode != 1 or not is_as_known or "holds its earlier value again" not in run.stdout:
        print(run.stdout, run.stderr)
        return 1
    print("turboctl:", "; ".join(cause["title"] for cause in causes))
    return 0


if __name__ == "__main__":
    sys.exit(main())
