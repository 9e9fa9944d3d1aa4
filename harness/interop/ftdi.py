"""Runs mbspec on Linux's own FTDI driver, in a guest whose adapter leads to the reference slave out here.

Arguments: the mbspec binary, a folder to keep the guest's kernel in, and a folder for the run.
"""

import os
import re
import select
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from guest import Guest, boot
from stacks import Command, expect, serving

BAUD = "57600"
DEVICE = f"cp341 --rig rig.toml --baud {BAUD}"
ALL = "--allow writes,broadcast,intrusive"
LATENCY = "/sys/class/tty/ttyUSB0/device/latency_timer"
# FTDI's control requests and their values, as QEMU logs them.
MODEM_CONTROL, SET_DATA, SET_LATENCY = 0x4001, 0x4004, 0x4009
RTS_HIGH, RTS_LOW = 0x0202, 0x0200
ODD_PARITY, EVEN_PARITY, BREAK = 0x0108, 0x0208, 0x4208


@dataclass
class Bench:
    guest: Guest
    pty: str
    folder: Path

    def rig(self, line: str = "") -> None:
        self.guest.run(f"printf 'format = 1\\n[adapter]\\nusb_serial_number = \"A1\"\\n{line}\\n' > rig.toml")

    def plug(self, serial_number: str, pty: str, port: str) -> None:
        self.guest.plug(serial_number, pty)
        expect(self.guest.run(f"timeout 30 sh -c 'until test -e {port}; do sleep 0.1; done'"), 0)

    def asked_during(self, command: str, request: int) -> tuple[tuple[int, str], list[int]]:
        """Gives the command's result, and the values of this control request that reached the adapter."""
        log = self.folder / "usb.log"
        known = len(log.read_text())
        result = self.guest.run(command)
        values = re.findall(rf"got control 0x{request:x}, value 0x(\w+)", log.read_text()[known:])
        return result, [int(value, 16) for value in values]

    def writes_served(self) -> int:
        return len(re.findall(r"write.*served", (self.folder / "slave.log").read_text(), re.IGNORECASE))


def ports(bench: Bench) -> None:
    expect(bench.guest.run("mbspec ports"), 0, "/dev/ttyUSB0", "USB 0403:6001", "serial number A1, latency timer 16 ms")


def latency_and_settings_as_found(bench: Bench) -> None:
    # BusyBox warns that the port has no window size, and adds whatever error an earlier call left.
    settings = f"stty -a -F /dev/ttyUSB0 2>/dev/null; cat {LATENCY}"
    expect(bench.guest.run("stty -F /dev/ttyUSB0 4800 cstopb -echo"), 0)
    before = bench.guest.run(settings)
    expect(before, 0, "speed 4800 baud", " cstopb", " -echo ")
    result, timers = bench.asked_during(f"mbspec doctor {DEVICE}", SET_LATENCY)
    expect(result, 0, "serial number A1", "latency      1", "10 of 10 reads")
    expect(bench.guest.run(settings), *before)
    assert timers == [1, 16], timers


def what_the_driver_cannot_do(bench: Bench) -> None:
    expect(bench.guest.run("mbspec doctor --rig rig.toml --baud 4000000"), 3, "made 9600 baud of 4000000")
    bench.rig('direction = "kernel"')
    expect(bench.guest.run(f"mbspec doctor {DEVICE}"), 3, "its driver has none", 'direction = "rts"')
    bench.rig()


def rival(bench: Bench) -> None:
    _, pid = bench.guest.run("sleep 60 </dev/ttyUSB0 & sleep 0.5; echo $!")
    expect(bench.guest.run(f"mbspec doctor {DEVICE}"), 3, f"sleep (process {pid.strip()})")
    bench.guest.run("kill $!; wait")


def rts_direction(bench: Bench) -> None:
    bench.rig('direction = "rts"')
    result, levels = bench.asked_during(f"mbspec run {DEVICE} --only function/fc03 --trace", MODEM_CONTROL)
    expect(result, 0)
    frames = result[1].count(" > ")
    switched = [level for level in levels if level in (RTS_HIGH, RTS_LOW)]
    assert frames > 0 and switched == [RTS_LOW] + [RTS_HIGH, RTS_LOW] * frames, (frames, switched)
    bench.rig()


def line_errors_reach_the_adapter(bench: Bench) -> None:
    """QEMU passes neither on, so the slave answers, and that must not fail it."""
    result, formats = bench.asked_during(f"mbspec run {DEVICE} {ALL} --only timing/break,timing/parity-error", SET_DATA)
    expect(result, 0, "or the adapter did not put it on the line")
    for spoilt in (ODD_PARITY, BREAK):
        assert formats[formats.index(spoilt) + 1] == EVEN_PARITY, formats


def full_run(bench: Bench) -> None:
    expect(bench.guest.run(f"mbspec run {DEVICE} {ALL} --out full"), 0, "hold their earlier values again")
    expect(bench.guest.run("mbspec verify full && test -s full/report.html"), 0)


def pulled_and_plugged_back_under_another_name(bench: Bench) -> None:
    memory = f"for at in 0000 0200 0400; do mbspec send {DEVICE} 03 $at 007D | grep -v ' ms'; done | grep = | md5sum"
    before, known = bench.guest.run(memory), bench.writes_served()
    bench.guest.start(f"mbspec run {DEVICE} --allow writes --only function/fc16,function/fc06,distinct")
    for _ in range(60_000):
        if bench.writes_served() > known + 2:
            break
        time.sleep(0.001)
    bench.guest.pull("A1")
    bench.guest.read_until("The adapter is gone")
    # Another adapter takes the old name, with nothing behind it but a pty that shows what is sent there.
    stranger, its_port = os.openpty()
    bench.guest.plug("B2", os.ttyname(its_port))
    time.sleep(3)
    bench.guest.plug("A1", bench.pty)
    expect(bench.guest.finish(), 0, "back as /dev/ttyUSB1", "hold their earlier values again")
    expect(bench.guest.run(memory), *before)
    assert not select.select([stranger], [], [], 0)[0], "something was sent through the other adapter"


CHECKS = (
    ports,
    latency_and_settings_as_found,
    what_the_driver_cannot_do,
    rival,
    rts_direction,
    line_errors_reach_the_adapter,
    full_run,
    pulled_and_plugged_back_under_another_name,
)


def main() -> None:
    mbspec, cache, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    folder.mkdir(parents=True)
    slave: Command = [mbspec, "serve", "cp341", "--baud", BAUD, "--pty", folder / "slave.tty"]
    with serving(slave, folder / "slave.log") as (pty, _), boot(mbspec, cache, folder) as guest:
        bench = Bench(guest, pty, folder)
        bench.plug("A1", pty, "/dev/ttyUSB0")
        # As a real FT232 starts; the emulated one starts at 0.
        expect(guest.run(f"echo 16 > {LATENCY}"), 0)
        bench.rig()
        for check in CHECKS:
            begun = time.monotonic()
            check(bench)
            print(f"ftdi: {check.__name__} passed in {time.monotonic() - begun:.0f} s", flush=True)


if __name__ == "__main__":
    main()
