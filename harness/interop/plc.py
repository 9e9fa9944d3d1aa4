"""Runs the mapping suite against Snap7's S7 server, with a small CP 341 in front of its memory.

Arguments: the mbspec binary, and a folder for the runs.
"""

import ctypes
import random
import socketserver
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from snap7.server import Server
from snap7.type import SrvArea

from stacks import HERE, conclude, free_port

# A memory's name, and a bit in it.
Bit = tuple[str, int]
Memory = dict[str, "ctypes.Array[ctypes.c_uint8]"]
Misplace = Callable[[str, int], Bit]

SIZES = {"M": 256, "Q": 128, "I": 128, "800": 1024, "801": 1024, "802": 1024, "803": 200, "1000": 128}
AREAS = {"M": SrvArea.MK, "Q": SrvArea.PA, "I": SrvArea.PE}


def rightly(name: str, bit: int) -> Bit:
    return name, bit


@dataclass(frozen=True)
class Check:
    status: int
    words: str
    misplace: Misplace = rightly
    allow: str = "writes"
    # A DB that the CP has and the S7 server does not.
    hidden: str = ""
    has_program: bool = False


CHECKS = (
    Check(0, "hold their earlier values again"),
    Check(0, "It will write nothing", allow="none"),
    Check(0, "hold their earlier values again", has_program=True),
    Check(3, "Optimized block access", hidden="801"),
    Check(
        1,
        "holding 512 should reach DB801.DBW0, but reached DB802.DBW0",
        lambda name, bit: ({"801": "802", "802": "801"}.get(name, name), bit),
    ),
    Check(1, "bytes of each word swapped", lambda name, bit: (name, bit ^ 8 if name.isdigit() else bit)),
    Check(1, "should reach Q 4.0, but reached Q 5.0", lambda name, bit: (name, bit + 8 if name == "Q" else bit)),
    Check(1, "should show I ", lambda name, bit: (name, bit ^ 7 if name == "I" else bit), allow="none"),
)


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + struct.pack("<H", crc)


def bits_of(function: int, address: int, count: int) -> list[Bit]:
    """In the order of a frame's bits, by the parameters in plc.toml."""
    if function == 2:
        name, first = "I", 8 * 8 + address
    elif function in (1, 5, 15):
        name, first = ("M", 8 * 100 + address) if address < 256 else ("Q", 8 * 4 + address - 256)
    else:
        name, first = str((1000 if function == 4 else 800) + address // 512), 16 * (address % 512)
        count *= 16
    return [(name, bit) for bit in range(first, first + count)]


def answer(request: bytes, memory: Memory, misplace: Misplace) -> bytes:
    """The mapping suite and the backup send only good requests."""
    function, address, count = struct.unpack(">BHH", request[1:6])
    bits = [misplace(*bit) for bit in bits_of(function, address, 1 if function in (5, 6) else count)]
    if function <= 4:
        value = sum((memory[name][bit // 8] >> bit % 8 & 1) << index for index, (name, bit) in enumerate(bits))
        data = value.to_bytes((len(bits) + 7) // 8, "little")
        return with_crc(request[:2] + bytes([len(data)]) + data)
    value = int.from_bytes(request[4:6] if function in (5, 6) else request[7:-2], "little")
    for index, (name, bit) in enumerate(bits):
        memory[name][bit // 8] = memory[name][bit // 8] & ~(1 << bit % 8) | (value >> index & 1) << bit % 8
    return with_crc(request[:6])


def scan(memory: Memory, stop: threading.Event) -> None:
    """A PLC's program: a counter, an output that it holds off, and inputs that are read anew."""
    inputs = bytes(memory["I"])
    while not stop.wait(0.005):
        memory["800"][1] = (memory["800"][1] + 1) % 256
        memory["Q"][4] = 0
        ctypes.memmove(memory["I"], inputs, len(inputs))


@contextmanager
def station(check: Check, memory: Memory) -> Iterator[tuple[int, int]]:
    """Gives the ports for Modbus RTU over TCP, and for S7."""

    class Cp(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            while len(request := self.rfile.read(8)) == 8:
                if request[1] in (15, 16):
                    request += self.rfile.read(request[6] + 1)
                self.wfile.write(answer(request, memory, check.misplace))

    cpu, port, stop = Server(log=False), free_port(), threading.Event()
    for name, content in memory.items():
        if name != check.hidden:
            cpu.register_area(AREAS.get(name, SrvArea.DB), 0 if name in AREAS else int(name), content)
    cpu.start_to("127.0.0.1", port)
    with socketserver.TCPServer(("127.0.0.1", 0), Cp) as cp:
        threading.Thread(target=cp.serve_forever).start()
        if check.has_program:
            threading.Thread(target=scan, args=(memory, stop)).start()
        try:
            yield cp.server_address[1], port
        finally:
            stop.set()
            cp.shutdown()
            cpu.stop()


def problems(check: Check, mbspec: Path, folder: Path) -> list[str]:
    before = {name: random.Random(name).randbytes(size) for name, size in SIZES.items()}
    memory = {name: (ctypes.c_uint8 * len(content))(*content) for name, content in before.items()}
    folder.mkdir(parents=True)
    with station(check, memory) as (modbus, s7):
        (folder / "rig.toml").write_text(f'format = 1\n[plc]\ns7 = "127.0.0.1:{s7}"\nrack = 0\nslot = 2\n')
        options = f"--rtu-over-tcp 127.0.0.1:{modbus} --rig rig.toml --only mapping --allow {check.allow} --out out"
        command = [str(mbspec), "run", str(HERE / "plc.toml"), *options.split()]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    output, found = run.stdout + run.stderr, []
    if run.returncode != check.status or check.words not in output or (check.status == 1 and "1 cause:" not in output):
        found.append(f"expected exit {check.status} with {check.words!r}, and got exit {run.returncode}:\n{output}")
    changed = [name for name in SIZES if bytes(memory[name]) != before[name]]
    if set(changed) - ({"800", "Q"} if check.has_program else set()):
        found.append(f"{check.words}: these were left changed: {changed}")
    return found


def main() -> int:
    mbspec, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    return conclude("snap7", [problems(check, mbspec, folder / str(number)) for number, check in enumerate(CHECKS)])


if __name__ == "__main__":
    sys.exit(main())
