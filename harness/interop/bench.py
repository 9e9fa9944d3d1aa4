"""The figures of docs/performance.md. Arguments: a release binary, a new folder, and the measures wanted (default all)."""

import json
import os
import random
import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import mkdtemp

from stacks import PROFILE, Command, build, serving, target

MBSPEC, FOLDER = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
ROUNDS = 5
REPLY_TIME_US = 10_000
BITS_A_CHARACTER = 11


def measured(*arguments: str | Path) -> tuple[float, float]:
    """Seconds and peak MiB of one mbspec command."""
    peak = FOLDER / "peak"
    begun = time.monotonic()
    command: Command = ["time", "-f", "%M", "-o", peak, MBSPEC, *arguments]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.monotonic() - begun, int(peak.read_text()) / 1024


def recorded(*arguments: str | Path) -> tuple[Path, float, float]:
    out = Path(mkdtemp(dir=FOLDER)) / "out"
    return out / "run.jsonl", *measured(*arguments, "--out", out)


def duration(record: Path) -> float:
    """Seconds on the link's clock."""
    return float(json.loads(record.read_text().splitlines()[-1])["duration_us"]) / 1e6


def busy(record: Path, baud: int) -> float:
    """Seconds of characters, of 3.5-character gaps after each frame, and of the device's reply time."""
    characters, replies = 0.0, 0
    for line in map(json.loads, record.read_text().splitlines()):
        for exchange in line.get("exchanges", []) + line.get("upkeep", []):
            characters += sum(len(frame.split()) + 3.5 for frame in (exchange["sent"], exchange["received"]) if frame)
            replies += bool(exchange["received"])
    return characters * BITS_A_CHARACTER / baud + replies * REPLY_TIME_US / 1e6


def line_use(link: str) -> None:
    for baud in (9600, 19200):
        record, wall, _ = recorded("run", "cp341", link, "--baud", str(baud), "--reply-time", f"{REPLY_TIME_US}us")
        taken = duration(record) if link == "--simulated" else wall
        print(f"{link} at {baud}: {taken:.1f} s, {taken / busy(record, baud):.3f} times the busy time")


def depths() -> None:
    for depth in ("quick", "full"):
        record, _, _ = recorded("run", "cp341", "--simulated", "--depth", depth)
        print(f"{depth}, simulated: {duration(record):.1f} s of bus time")
    print(f"full, virtual pair: {recorded('run')[1]:.1f} s")
    print(f"selftest: {measured('selftest')[0]:.1f} s")


def first_failure(profile: str, fault: str, depth: str) -> float | None:
    """Seconds on the simulated bus until the first failing case has ended."""
    out = Path(mkdtemp(dir=FOLDER)) / "out"
    options = ["--simulated", "--baud", "9600", "--depth", depth, "--fault", fault, "--fail-fast"]
    subprocess.run([MBSPEC, "run", profile, *options, "--out", out], capture_output=True, check=False)
    cases = [json.loads(line) for line in (out / "run.jsonl").read_text().splitlines()]
    shutil.rmtree(out)
    for case in cases:
        if case.get("verdict") == "fail":
            return float(max(each["end_us"] for each in case["exchanges"] + case.get("upkeep", []))) / 1e6
    return None


def first_failures() -> None:
    """Of the planted faults that fail a full run."""
    totals = [0, 0, 0, 0]
    for profile in ("cp341", "cp441-2", "cm-ptp", "ac500", "modbus"):
        listed = subprocess.check_output([MBSPEC, "selftest", profile, "--list"], text=True)
        faults = [line.split()[0] for line in listed.splitlines()]
        full = {fault: at for fault in faults if (at := first_failure(profile, fault, "full")) is not None}
        quick = [at for fault in full if (at := first_failure(profile, fault, "quick")) is not None]
        counts = [len(full), sum(at <= 60 for at in full.values()), len(quick), sum(at <= 30 for at in quick)]
        totals = [total + count for total, count in zip(totals, counts, strict=True)]
        print(f"{profile}: {shares(counts)}, median {statistics.median(full.values()):.0f} s")
    print(f"all: {shares(totals)}")


def shares(counts: list[int]) -> str:
    full, quick, early = (f"{count / counts[0]:.1%}" for count in counts[1:])
    return f"{counts[0]} faults, {full} within 60 s of full, {quick} by quick, {early} within 30 s of quick"


def soak_rate(place: str, count: int) -> float:
    record, _, _ = recorded("soak", PROFILE, *target(place), "--functions", "3", "--count", str(count), "--seed", "1")
    return count * 1e6 / float(json.loads(record.read_text().splitlines()[-1])["soak"]["duration_us"])


def against_libmodbus() -> None:
    client, server = build("libmodbus_client", FOLDER), build("libmodbus_server", FOLDER)
    for link, count in (("tcp-alone", 50_000), ("rtu", 20_000)):
        where = ["--pty", str(FOLDER / "serve.tty")] if link == "rtu" else ["--tcp", "127.0.0.1:0"]
        with (
            serving([server, link], FOLDER / "theirs.log") as (theirs, _),
            serving([MBSPEC, "serve", PROFILE, "--quiet", *where], FOLDER / "ours.log") as (ours, _),
        ):
            rounds = [
                (
                    float(subprocess.check_output([client, theirs, str(count)])),
                    soak_rate(theirs, count),
                    float(subprocess.check_output([client, ours, str(count)])),
                )
                for _ in range(ROUNDS)
            ]
        bare, soak, serve = (statistics.median(column) for column in zip(*rounds, strict=True))
        print(
            f"{link}: libmodbus {bare:.0f}/s, soak {soak:.0f}/s ({soak / bare:.2f}), serve {serve:.0f}/s ({serve / bare:.2f})"
        )


def scaling() -> None:
    for shard in ("1/10", "1/1"):
        record, seconds, peak = recorded("run", "cp341", "--simulated", "--depth", "exhaustive", "--shard", shard)
        with record.open() as lines:
            print(f"exhaustive {shard}: {sum(1 for _ in lines) - 2} cases, {seconds:.2f} s, {peak:.0f} MiB")
    for count in (100_000, 1_000_000):
        _, seconds, peak = recorded("soak", "modbus", "--simulated", "--count", str(count), "--seed", "1")
        print(f"soak of {count}: {seconds:.2f} s, {peak:.0f} MiB")
    for rows in (6_000, 60_000):
        (FOLDER / "map.csv").write_text(
            "Address,Name,Access\n" + "".join(f"{row},value {row},R\n" for row in range(rows))
        )
        seconds, _ = measured("profile", "import", FOLDER / "map.csv", "--base", "0", "--table", "holding")
        print(f"import of {rows} rows: {seconds:.3f} s")


def crowd() -> None:
    """200 clients send a million frames, half of them faulty."""
    choose = random.Random(1)
    good = [bytes([3, 0, start, 0, 10]) for start in range(4)]
    faulty = [bytes([3, 255, 255, 0, 10]), bytes([3, 0, 0, 0, 0]), bytes([99, 1]), bytes([16, 0, 0, 0, 2, 9, 1])]
    command: Command = [MBSPEC, "serve", "modbus-tcp", "--quiet", "--tcp", "127.0.0.1:0"]
    with serving(command, FOLDER / "crowd.log") as (place, server):
        clients = [socket.create_connection(("127.0.0.1", int(place.split(":")[1])), timeout=30) for _ in range(200)]
        readers = [client.makefile("rb") for client in clients]
        for turn in range(1, 101):
            for client in clients:
                pdus = choose.choices(good + faulty, k=50)
                client.sendall(b"".join(bytes([0, 1, 0, 0, 0, len(pdu) + 1, 1]) + pdu for pdu in pdus))
            for reader in readers:
                for _ in range(50):
                    reader.read(reader.read(6)[5])
            if turn in (10, 100):
                pages = int(Path(f"/proc/{server}/statm").read_text().split()[1])
                print(f"serve after {turn * 10_000} frames: {pages * os.sysconf('SC_PAGESIZE') / 2**20:.1f} MiB")


MEASURES: dict[str, Callable[[], None]] = {
    "simulated": lambda: line_use("--simulated"),
    "depths": depths,
    "first-failure": first_failures,
    "libmodbus": against_libmodbus,
    "scaling": scaling,
    "crowd": crowd,
    "paced": lambda: line_use("--paced"),
}

if __name__ == "__main__":
    FOLDER.mkdir(parents=True)
    for name in sys.argv[3:] or MEASURES:
        MEASURES[name]()
