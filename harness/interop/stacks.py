"""Building and starting the programs that mbspec is tried against, and summing up the checks."""

import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROFILE = HERE / "stack.toml"

Command = Sequence[str | Path]


def build(name: str, folder: Path, sources: Path = HERE) -> Path:
    """Compiles a libmodbus program."""
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libmodbus"], text=True).split()
    program = folder / name
    subprocess.run(
        ["cc", "-O2", "-Wall", "-Wextra", "-Werror", sources / f"{name}.c", "-o", program, *flags], check=True
    )
    return program


@contextmanager
def serving(command: Command, log: Path) -> Iterator[tuple[str, int]]:
    """Starts a server whose first line ends with its pty or address, and gives that with its process id."""
    with log.open("w") as output, subprocess.Popen(command, stdout=output) as server:
        try:
            for _ in range(600):
                first, ended, _ = log.read_text().partition("\n")
                if ended:
                    break
                try:
                    raise RuntimeError(f"{command} ended with status {server.wait(0.05)}")
                except subprocess.TimeoutExpired:
                    continue
            yield first.split()[-1], server.pid
        finally:
            server.terminate()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def target(place: str) -> list[str]:
    """mbspec's options for a pty or an address."""
    return ["--tcp" if ":" in place else "--port", place]


def expect(result: tuple[int, str], status: int, *words: str) -> None:
    """`result` is a command's exit status and output."""
    missing = [word for word in words if word not in result[1]]
    if result[0] != status or missing:
        raise AssertionError(f"expected exit {status} with {missing}, and got exit {result[0]}:\n{result[1]}")


def conclude(name: str, results: Sequence[Sequence[str]]) -> int:
    """Prints each check's problems and the totals, and gives the exit status."""
    for problem in (problem for problems in results for problem in problems):
        print(problem)
    failed = sum(1 for problems in results if problems)
    print(f"{name}: {len(results) - failed} passed, {failed} failed")
    return 1 if failed else 0
