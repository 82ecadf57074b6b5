"""Reads registers over Modbus RTU or TCP."""

import asyncio
import logging
import os
import termios

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

from station_agent.meter.interface import MeterConfig
from station_agent.meter.registers import RegisterMap

# RTU frames are told apart by a silence of 3.5 characters of 11 bits.
FRAME_GAP_BITS = 39
_NO_SUCH_REGISTER = 2

Client = AsyncModbusSerialClient | AsyncModbusTcpClient


class ModbusLink:
    """A Modbus RTU or TCP client that reads one meter's registers."""

    def __init__(self, config: MeterConfig, registers: RegisterMap) -> None:
        self._config, self._table, self._blocks = config, registers.table, registers.blocks()
        self._client: Client | None = None
        self.name = f"{config.serial or f'{config.host}:{config.port}'}, unit {config.unit}"
        # It would log every failed poll with a dump of frames. One alarm for each outage says as much.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    async def read(self) -> dict[int, int]:
        """Words by address, without those that the meter lacks. Raises OSError with a plain cause."""
        try:
            client = self._client or await self._connect()
            words: dict[int, int] = {}
            for block in self._blocks:
                words |= await self._read_block(client, block)
        except OSError:
            self.close()  # so that a late answer is not taken for the next request's
            raise
        finally:
            # pymodbus uses `wait_for`, which in Python 3.11 swallows a cancellation that meets its result.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
        if not words:
            raise OSError("it has none of the map's registers; is the model right?")
        return words

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _connect(self) -> Client:
        config = self._config
        if config.serial:
            client: Client = AsyncModbusSerialClient(
                config.serial,
                baudrate=config.baud,
                parity=config.parity,
                stopbits=config.stop_bits,
                timeout=config.timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        else:
            assert config.host
            client = AsyncModbusTcpClient(
                config.host,
                port=config.port,
                framer=FramerType.RTU if config.rtu_over_tcp else FramerType.SOCKET,
                timeout=config.timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        self._client = client
        try:
            if await client.connect():
                return client
        except (ValueError, termios.error) as error:
            raise OSError(f"it cannot be opened with these settings: {error}") from None
        if config.serial:
            os.close(os.open(config.serial, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))  # raises the cause
            raise OSError("it is in use, or is no serial port")
        raise OSError("it takes no connection")

    async def _read_block(self, client: Client, block: range) -> dict[int, int]:
        if self._config.serial:
            await asyncio.sleep(FRAME_GAP_BITS / self._config.baud)
        read = client.read_input_registers if self._table == "input" else client.read_holding_registers
        try:
            answer = await read(block.start, count=len(block), device_id=self._config.unit)
        except ModbusException:
            raise OSError("it does not answer") from None
        if answer.isError():
            if answer.exception_code == _NO_SUCH_REGISTER:
                return {}
            raise OSError(f"it answers with Modbus exception {answer.exception_code}")
        if len(answer.registers) != len(block):
            raise OSError(f"it gave {len(answer.registers)} registers for {len(block)}")
        return dict(zip(block, answer.registers, strict=True))
