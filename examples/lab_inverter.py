"""A stand-in for a 10 kW battery inverter on a lab's mains, with the flaws of a real one.

It speaks Modbus TCP on loopback, and needs only the standard library. Its holding registers:

    0  frequency   uint16, 0.01 Hz   the mains, so always 50 Hz
    1  power       int16, W          positive into the mains
    2  charge      uint16, 0.01 %
    3  updates     uint16            counts the updates
   10  set-point   int16, W          writable, within the rating
   11  enable      uint16            writable
   12  heartbeat   uint16            writable; the output falls to zero 2 s after it last changed
   20  frequency   uint16, 0.001 Hz  with --writable-frequency: replaces the mains in register 0
"""

import argparse
import asyncio
import contextlib
import math
import struct
import time

RATING_W = 10_000
STANDBY_W = 35  # drawn from the mains at all times
CAPACITY_WH = 10_000
WATCHDOG_S = 2.0
FREQUENCY, POWER, CHARGE, UPDATES = 0, 1, 2, 3
SETPOINT, ENABLE, HEARTBEAT, GIVEN_FREQUENCY = 10, 11, 12, 20
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE = 1, 2, 3


class Refusal(Exception):
    """Holds a Modbus exception code."""


def signed(word: int) -> int:
    return word - 2**16 if word >= 2**15 else word


class Inverter:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.registers = dict.fromkeys((FREQUENCY, POWER, CHARGE, UPDATES), 0)
        self.registers |= dict.fromkeys((SETPOINT, ENABLE, HEARTBEAT), 0)
        if options.writable_frequency:
            self.registers[GIVEN_FREQUENCY] = 50_000
        self.output_w = 0.0
        self.stored_wh = options.charge_pu * CAPACITY_WH
        self.updated_at_s = self.fed_at_s = time.monotonic()
        self.connections = 0
        self.update(0.0)

    def update(self, step_s: float) -> None:
        """Act on the set-point, and refresh the measurements."""
        self.updated_at_s += step_s
        self.stored_wh -= self.output_w * step_s / 3600
        obeys = self.registers[ENABLE] and self.updated_at_s - self.fed_at_s < WATCHDOG_S
        wanted_w = signed(self.registers[SETPOINT]) if obeys else 0
        if self.stored_wh <= 0:
            wanted_w = min(wanted_w, 0)
        if self.stored_wh >= CAPACITY_WH:
            wanted_w = max(wanted_w, 0)
        reach_w = 1e3 * self.options.ramp_kw_s * step_s if self.options.ramp_kw_s else math.inf
        self.output_w += min(max(wanted_w - self.output_w, -reach_w), reach_w)
        self.registers[FREQUENCY] = round(self.registers.get(GIVEN_FREQUENCY, 50_000) / 10)
        self.registers[POWER] = round(self.output_w - STANDBY_W) % 2**16
        self.registers[CHARGE] = min(max(round(1e4 * self.stored_wh / CAPACITY_WH), 0), 10_000)
        self.registers[UPDATES] = (self.registers[UPDATES] + 1) % 2**16

    def catch_up(self) -> None:
        if not self.options.update_s:
            self.update(time.monotonic() - self.updated_at_s)
        while 0 < self.options.update_s <= time.monotonic() - self.updated_at_s:
            self.update(self.options.update_s)

    def read(self, first: int, count: int) -> bytes:
        if not all(address in self.registers for address in range(first, first + count)):
            raise Refusal(BAD_ADDRESS)
        words = [self.registers[first + place] for place in range(count)]
        return struct.pack(f">B{count}H", 2 * count, *words)

    def write(self, first: int, words: tuple[int, ...]) -> None:
        changes = dict(enumerate(words, first))
        if first < SETPOINT or not changes.keys() <= self.registers.keys():
            raise Refusal(BAD_ADDRESS)
        if abs(signed(changes.get(SETPOINT, 0))) > RATING_W:
            raise Refusal(BAD_VALUE)
        if changes.get(HEARTBEAT, self.registers[HEARTBEAT]) != self.registers[HEARTBEAT]:
            self.fed_at_s = time.monotonic()
        self.registers |= changes

    def answer(self, request: bytes) -> bytes:
        self.catch_up()
        function = request[0]
        try:
            if function not in (3, 6, 16):
                raise Refusal(BAD_FUNCTION)
            first, number = struct.unpack_from(">HH", request, 1)
            if function == 3:
                return request[:1] + self.read(first, number)
            words = (number,) if function == 6 else struct.unpack(f">{number}H", request[6:])
            self.write(first, words)
        except struct.error:
            return bytes([function | 0x80, BAD_VALUE])
        except Refusal as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(EOFError, ConnectionError):
            if self.connections >= self.options.connections:
                return
            self.connections += 1
            try:
                while True:
                    header = await reader.readexactly(7)
                    transaction, protocol, length, unit = struct.unpack(">HHHB", header)
                    if protocol != 0 or not 2 <= length <= 254:
                        return
                    reply = self.answer(await reader.readexactly(length - 1))
                    writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
                    await writer.drain()
            finally:
                self.connections -= 1


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--port", type=int, default=5020, help="default 5020; 0 takes a free one")
    add("--charge-pu", type=float, default=0.5, help="at the start; default 0.5")
    add("--update-s", type=float, default=0.2, help="default 0.2; 0 updates at each request")
    add("--ramp-kw-s", type=float, default=2.0, help="default 2; 0 is no limit")
    add("--connections", type=int, default=1, help="at one time; default 1")
    add("--writable-frequency", action="store_true", help="add register 20")
    add("--ideal", action="store_true", help="turn all four flaws off")
    options = parser.parse_args()
    if options.ideal:
        vars(options).update(update_s=0.0, ramp_kw_s=0.0, connections=16, writable_frequency=True)
    if not (0 <= options.port < 2**16 and 0 <= options.charge_pu <= 1 and options.ramp_kw_s >= 0):
        parser.error("--port, --charge-pu or --ramp-kw-s is out of range")
    if not (options.update_s == 0 or 1e-3 <= options.update_s <= 60):
        parser.error("--update-s is 0, or from 0.001 to 60")
    return options


async def main(options: argparse.Namespace) -> None:
    try:
        server = await asyncio.start_server(Inverter(options).talk, "127.0.0.1", options.port)
    except OSError as error:
        raise SystemExit(f"error: {error.strerror}") from None
    print(f"listening on tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(parse_options()))
