"""Serve unit 7 with pymodbus, and print its address once it is ready.

Usage: pymodbus_server.py tcp|rtu|ascii [SERIAL_PORT]
"""

import asyncio
import sys

from pymodbus.datastore import ModbusSequentialDataBlock as Block
from pymodbus.datastore import ModbusServerContext, ModbusSlaveContext
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer

FRAMERS = {"tcp": ModbusSocketFramer, "rtu": ModbusRtuFramer, "ascii": ModbusAsciiFramer}
SIZE = 2000


async def serve(framing, port=None):
    device = ModbusSlaveContext(
        co=Block(0, [False] * SIZE),
        di=Block(0, [i % 3 == 0 for i in range(SIZE)]),
        hr=Block(0, [0] * SIZE),
        ir=Block(0, [0x4049, 0x0FDB] + list(range(2, SIZE))),
        zero_mode=True,
    )
    context = ModbusServerContext(slaves={7: device}, single=False)
    if port:
        server = ModbusSerialServer(context, FRAMERS[framing], port=port, baudrate=115200)
        await server.start()
        print(port, flush=True)
        await server.serve_forever()
    else:
        server = ModbusTcpServer(context, FRAMERS[framing], address=("127.0.0.1", 0))
        serving = asyncio.create_task(server.serve_forever())
        await server.serving
        print("%s:%d" % server.server.sockets[0].getsockname(), flush=True)
        await serving


asyncio.run(serve(*sys.argv[1:]))
