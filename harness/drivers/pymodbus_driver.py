"""pymodbus under test. Arguments: `rtu PATH`, `ascii PATH` or `tcp HOST:PORT`."""

import json
import sys
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

Json = dict[str, Any]
Client = ModbusSerialClient | ModbusTcpClient


def connect(link: str, place: str) -> Client:
    if link == "tcp":
        host, port = place.rsplit(":", 1)
        return ModbusTcpClient(host, port=int(port), timeout=0.3, retries=0)
    return ModbusSerialClient(place, framer=FramerType(link), baudrate=19200, timeout=0.3, retries=0)


def carry_out(client: Client, job: Json) -> Json:
    function, address, unit = job["function"], job["address"], job["unit"]
    if function <= 4:
        read = [
            client.read_coils,
            client.read_discrete_inputs,
            client.read_holding_registers,
            client.read_input_registers,
        ]
        reply = read[function - 1](address, count=job["count"], device_id=unit)
        result: Json = {"values": reply.registers if function > 2 else [int(bit) for bit in reply.bits[: job["count"]]]}
    else:
        values = [bool(value) for value in job["values"]] if function in (5, 15) else job["values"]
        write: Any = {
            5: client.write_coil,
            6: client.write_register,
            15: client.write_coils,
            16: client.write_registers,
        }
        is_broadcast = unit == 0 and isinstance(client, ModbusSerialClient)
        data = values[0] if function <= 6 else values
        reply = write[function](address, data, device_id=unit, no_response_expected=is_broadcast)
        result = {"ok": True}
        if is_broadcast:
            return result
    return {"exception": reply.exception_code} if reply.isError() else result


def main() -> None:
    client = connect(*sys.argv[1:])
    for line in sys.stdin:
        try:
            result = carry_out(client, json.loads(line))
        except Exception as error:  # noqa: BLE001 - whatever the library raises is its report
            result = {"error": str(error)}
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
