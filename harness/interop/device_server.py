"""Runs mbspec through ser2net, in raw mode and in telnet mode, to the reference slave at 9600 baud.

Arguments: the mbspec binary, and a folder for the runs.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stacks import PROFILE, Command, free_port, serving

BAUD = ["--baud", "9600"]
# The accepter's prefix, the exit status, and words of the output.
MODES = (
    ("", 0, "hold their earlier values again"),
    ("telnet,", 3, "speaks telnet"),
    ("telnet(rfc2217),", 3, "speaks telnet"),
)


def is_listening(port: int) -> bool:
    """Looks without connecting, since ser2net takes one client at a time."""
    return f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()


@contextmanager
def ser2net(mode: str, pty: str, folder: Path) -> Iterator[str]:
    port, settings = free_port(), folder / "ser2net.yaml"
    accepter, connector = f"{mode}tcp,ipv4,127.0.0.1,{port}", f"serialdev(nouucplock),{pty},9600n81,local"
    settings.write_text(f"connection: &line\n  accepter: {accepter}\n  connector: {connector}\n")
    command: Command = ["/usr/sbin/ser2net", "-n", "-c", settings]
    with (folder / "ser2net.log").open("a") as log, subprocess.Popen(command, stderr=log) as server:
        try:
            for _ in range(200):
                if is_listening(port):
                    break
                time.sleep(0.05)
            yield f"127.0.0.1:{port}"
        finally:
            server.terminate()


def main() -> int:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    folder.mkdir(parents=True)
    failed = 0
    for number, (mode, status, words) in enumerate(MODES):
        slave: Command = [mbspec, "serve", PROFILE, "--pty", folder / "slave.tty", "--paced", *BAUD]
        with serving(slave, folder / "slave.log") as (pty, _), ser2net(mode, pty, folder) as address:
            options = ["--allow", "writes,broadcast,intrusive", "--budget", "20s", "--out", f"{folder}/{number}"]
            command: Command = [mbspec, "run", PROFILE, "--rtu-over-tcp", address, *BAUD, *options]
            run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
        if run.returncode != status or words not in run.stdout + run.stderr:
            print(f"ser2net with {mode}tcp: exit {run.returncode}\n{run.stdout}{run.stderr}")
            failed += 1
    print(f"ser2net: {len(MODES) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
