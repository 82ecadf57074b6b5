"""Serves the station's requests. Every answer carries the board's whole state."""

from charge_point import ChargePoint
from frames import seal, unseal
from machine import UART

MAX_LINE_BYTES = 96
# Bounds the work of one pass, so that a flood on the line cannot keep the relay closed.
MAX_READ_BYTES = 128


class Link:
    """The board's side of the serial protocol with the station."""

    def __init__(self, uart: UART, point: ChargePoint) -> None:
        self._uart, self._point = uart, point
        self._unfinished = b""
        self._told: tuple[object, ...] = ()

    def serve(self) -> None:
        lines = (self._unfinished + (self._uart.read(MAX_READ_BYTES) or b"")).split(b"\n")
        self._unfinished = lines.pop()[:MAX_LINE_BYTES]
        for line in lines:
            words = unseal(line)
            # A line that echoes our own reports is no station.
            if len(words) >= 2 and words[1] not in ("OK", "NO", "NEWS"):
                self._point.heard_station()
                self._report(words[0], "OK" if self._obey(words[1], words[2:]) else "NO")

    def tell_news(self) -> None:
        if self._news() != self._told:
            self._report("0", "NEWS")

    def _obey(self, verb: str, arguments: list[str]) -> bool:
        point = self._point
        if verb in ("POLL", "RELEASE"):
            return not arguments and (verb == "POLL" or point.release())
        # The rest name the boot, since a reboot starts the clock and the charges' numbers afresh.
        if arguments[:1] != [point.boot] or not all(word.isdigit() for word in arguments[1:]):
            return False
        numbers = [int(word) for word in arguments[1:]]
        if verb == "FALLBACK" and len(numbers) == 1:
            return point.set_fallback(*numbers)
        if verb == "LIMIT" and len(numbers) == 3:
            return point.set_limit(*numbers)
        return verb == "STOP" and len(numbers) == 1 and point.stop(*numbers)

    def _news(self) -> tuple[object, ...]:
        point = self._point
        return point.lapses, point.state, int(point.lacks_diode), point.charge, int(point.is_running)

    def _report(self, number: str, verdict: str) -> None:
        point, self._told = self._point, self._news()
        words: list[object] = [number, verdict, point.boot, point.now_ms]
        words.extend(self._told)
        words.extend((point.drawn_da, point.drawn_da_ms // 1000))
        self._uart.write(seal(words))
