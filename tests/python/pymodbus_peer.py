"""pymodbus as a master or slave: pymodbus_peer.py master|slave DEVICE rtu|ascii.

tests/system/modbus_peers/mod.rs describes the lines that it takes and gives.
"""

import asyncio
import sys
from collections.abc import Iterable, Iterator

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusSerialServer

BAUD = 115200
ITEMS = 3000


def questions() -> Iterator[list[int]]:
    print("ready", flush=True)
    for line in sys.stdin:
        yield [int(word) for word in line.split()]


def answer(values: Iterable[int]) -> None:
    print("ok", *map(int, values), flush=True)


def ask(client: ModbusSerialClient, station: int, function: int, numbers: list[int]) -> ModbusPDU:
    is_broadcast = station == 0
    match function, numbers:
        case 1, [address, count]:
            return client.read_coils(address, count=count, slave=station)
        case 2, [address, count]:
            return client.read_discrete_inputs(address, count=count, slave=station)
        case 3, [address, count]:
            return client.read_holding_registers(address, count=count, slave=station)
        case 4, [address, count]:
            return client.read_input_registers(address, count=count, slave=station)
        case 5, [address, value]:
            return client.write_coil(address, bool(value), slave=station)
        case 6, [address, value]:
            return client.write_register(address, value, slave=station)
        case 8, words:
            return client.diag_query_data(b"".join(word.to_bytes(2, "big") for word in words), slave=station)
        case 15, [address, *values]:
            return client.write_coils(address, [bool(value) for value in values], slave=station)
        case 16, [address, *values]:
            return client.write_registers(address, values, slave=station, no_response_expected=is_broadcast)
        case 17, []:
            return client.report_slave_id(slave=station)
        case 22, [address, and_mask, or_mask]:
            return client.mask_write_register(address=address, and_mask=and_mask, or_mask=or_mask, slave=station)
        case 23, [address, count, target, *values]:
            return client.readwrite_registers(
                read_address=address, read_count=count, write_address=target, values=values, slave=station
            )
    raise ValueError(f"function {function} does not take {numbers}")


def be_master(device: str, framer: FramerType) -> None:
    client = ModbusSerialClient(device, framer=framer, baudrate=BAUD, timeout=30, retries=0)
    if not client.connect():
        sys.exit(f"cannot open {device}")
    for station, function, *numbers in questions():
        reply = ask(client, station, function, numbers)
        if station == 0:
            answer([])
        elif isinstance(reply, ExceptionResponse):
            print("exception", reply.exception_code, flush=True)
        elif function in (1, 2):
            answer(reply.bits[: numbers[1]])
        elif function == 8:
            echo = reply.encode()[2:]
            answer(int.from_bytes(echo[at : at + 2], "big") for at in range(0, len(echo), 2))
        else:
            answer(reply.registers if function in (3, 4, 23) else [])


def first_values(function: int) -> ModbusSequentialDataBlock:
    words = [(address * 257 + function * 1000) % 65536 for address in range(ITEMS)]
    values = [word % 3 == 0 for word in words] if function <= 2 else words
    # pymodbus keeps wire address 0 at 1.
    return ModbusSequentialDataBlock(1, values)  # type: ignore[no-untyped-call]


async def be_slave(device: str, framer: FramerType) -> None:
    memory = ModbusSlaveContext(  # type: ignore[no-untyped-call]
        co=first_values(1), di=first_values(2), hr=first_values(3), ir=first_values(4)
    )
    context = ModbusServerContext({1: memory}, single=False)  # type: ignore[no-untyped-call]
    server = ModbusSerialServer(context, framer=framer, port=device, baudrate=BAUD, broadcast_enable=True)
    if not await server.listen():
        sys.exit(f"cannot open {device}")

    def show_memory() -> None:
        for _, function, address, count in questions():
            answer(memory.getValues(function, address, count))  # type: ignore[no-untyped-call]

    await asyncio.to_thread(show_memory)


def main() -> None:
    role, device, encoding = sys.argv[1:]
    if role == "master":
        be_master(device, FramerType(encoding))
    else:
        asyncio.run(be_slave(device, FramerType(encoding)))


if __name__ == "__main__":
    main()
