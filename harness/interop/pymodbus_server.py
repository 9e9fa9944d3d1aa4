"""pymodbus with its default options and the tables of stack.toml: `tcp`, or `rtu` on ptys of its own.

It prints where it can be reached, and serves until it is killed.
"""

import asyncio
import logging
import os
import sys
import tty

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def device() -> SimDevice:
    bits = [SimData(0, count=3000, values=False, datatype=DataType.BITS)]
    registers = [SimData(0, count=1000, values=0, datatype=DataType.REGISTERS)]
    return SimDevice(1, simdata=(bits, list(bits), registers, list(registers)))


def null_modem() -> tuple[str, str]:
    """Two ptys joined back to back, since pymodbus too wants a path to open."""
    (one, one_port), (other, other_port) = os.openpty(), os.openpty()

    def carry(source: int, sink: int) -> None:
        os.write(sink, os.read(source, 4096))

    for port, source, sink in ((one_port, one, other), (other_port, other, one)):
        tty.setraw(port)
        asyncio.get_running_loop().add_reader(source, carry, source, sink)
    return os.ttyname(one_port), os.ttyname(other_port)


async def serve(link: str) -> None:
    server: ModbusSerialServer | ModbusTcpServer
    if link == "rtu":
        own, place = null_modem()
        server = ModbusSerialServer(device(), port=own)
        await server.serve_forever(background=True)
    else:
        server = ModbusTcpServer(device(), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        assert isinstance(server.transport, asyncio.Server)
        place = f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    print(place, flush=True)
    await server.serving


if __name__ == "__main__":
    logging.disable()
    asyncio.run(serve(sys.argv[1]))
