"""minimalmodbus under test. Arguments: `rtu PATH` or `ascii PATH`."""

import json
import sys
from typing import Any

import minimalmodbus  # type: ignore[import-untyped]

Json = dict[str, Any]

# It gives an exception's code only as these words of its message.
CODES = {
    "illegal function": 1,
    "illegal data address": 2,
    "illegal data value": 3,
    "device failure": 4,
    "device busy": 6,
    "negative acknowledge": 7,
    "memory parity error": 8,
    "gateway path unavailable": 10,
    "gateway target device failed": 11,
}


def carry_out(instrument: minimalmodbus.Instrument, job: Json) -> Json:
    function, address, instrument.address = job["function"], job["address"], job["unit"]
    match function:
        case 1 | 2:
            return {"values": instrument.read_bits(address, job["count"], functioncode=function)}
        case 3 | 4:
            return {"values": instrument.read_registers(address, job["count"], functioncode=function)}
        case 5:
            instrument.write_bit(address, job["values"][0], functioncode=5)
        case 6:
            instrument.write_register(address, job["values"][0], functioncode=6)
        case 15:
            instrument.write_bits(address, job["values"])
        case 16:
            instrument.write_registers(address, job["values"])
    return {"ok": True}


def code_of(message: str) -> int:
    listed = [code for words, code in CODES.items() if words in message]
    return listed[0] if listed else int(message.split()[-1])


def main() -> None:
    link, path = sys.argv[1:]
    instrument = minimalmodbus.Instrument(path, 1, mode=link)
    instrument.serial.timeout = 0.3
    for line in sys.stdin:
        try:
            result = carry_out(instrument, json.loads(line))
        except minimalmodbus.SlaveReportedException as refusal:
            result = {"exception": code_of(str(refusal))}
        except Exception as error:  # noqa: BLE001 - whatever the library raises is its report
            result = {"error": str(error)}
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
