"""An ELM327 dongle: the commands that reading a value over CAN takes."""

import re
from collections.abc import Callable

from firmware_stubs.slcan import Frame

BANNER = "ELM327 v1.4b"
MAX_COMMAND_BYTES = 64
MAX_ANSWER_FRAMES = 600

_ID = "[0-9A-F]{3}|[0-9A-F]{8}"
_BYTE = "[0-9A-F]{2}"
# Each setting's name, what may follow it, and its value after a reset.
_SETTINGS = {
    "E": ("[01]", "1"),
    "L": ("[01]", "0"),
    "S": ("[01]", "1"),
    "H": ("[01]", "0"),
    "TP": ("[6-9]", ""),
    "CP": (_BYTE, "18"),
    "SH": ("[0-9A-F]{3}|[0-9A-F]{6}", "7DF"),
    "CF": (_ID, "7E8"),
    "CM": (_ID, "7F8"),
    "CEA": (f"({_BYTE})?", ""),
    "TA": (_BYTE, "F1"),
    "FCSH": (_ID, ""),
    "FCSD": (f"({_BYTE}){{1,5}}", ""),
    "FCSM": ("[01]", "0"),
}


class Elm327Dongle:
    """A simulated ELM327 OBD-II dongle.

    `bus` takes a frame that the dongle sends, and gives the frames that answer it.
    """

    def __init__(self, bus: Callable[[Frame], list[Frame]]) -> None:
        self._bus = bus
        self._unfinished = b""
        self._settings: dict[str, str] = {}
        self._reset()

    def receive(self, data: bytes) -> bytes:
        *commands, rest = (self._unfinished + data).split(b"\r")
        self._unfinished = rest[:MAX_COMMAND_BYTES]
        output = b""
        for command in commands:
            echo = command + b"\r" if self._settings["E"] == "1" else b""
            output += echo + self._say(self._obey("".join(command.decode("latin-1").upper().split())))
        return output

    def brown_out(self) -> bytes:
        """What it says when a dip in its supply has wiped its settings."""
        self._reset()
        return self._say(["LV RESET"])

    def _reset(self) -> None:
        self._settings = {name: value for name, (_, value) in _SETTINGS.items()}

    def _say(self, lines: list[str]) -> bytes:
        end = "\r\n" if self._settings["L"] == "1" else "\r"
        return (end.join([*lines, "", ""]) + ">").encode()

    def _obey(self, command: str) -> list[str]:
        if command == "ATZ":
            self._reset()
            return ["", BANNER]
        for name, (pattern, _) in _SETTINGS.items():
            if match := re.fullmatch(f"AT{name}({pattern})", command):
                if command == "ATFCSM1" and not (self._settings["FCSH"] and self._settings["FCSD"]):
                    return ["?"]
                self._settings[name] = match[1]
                return ["OK"]
        if not re.fullmatch(f"({_BYTE}){{1,6}}", command):
            return ["?"]
        if not self._settings["TP"]:
            return ["SEARCHING...", "UNABLE TO CONNECT"]
        return [self._line(frame) for frame in self._request(bytes.fromhex(command))] or ["NO DATA"]

    def _request(self, request: bytes) -> list[Frame]:
        settings = self._settings
        extended = settings["TP"] in "79"
        can_id = int(settings["CP"] + settings["SH"].zfill(6) if extended else settings["SH"][-3:], 16)
        address = bytes.fromhex(settings["CEA"])

        def send(to_id: int, data: bytes) -> list[Frame]:
            answers = self._bus(Frame(to_id, data.ljust(8, b"\0"), extended))
            return [frame for frame in answers if frame.extended == extended and self._passes(frame)]

        frames = send(can_id, address + bytes([len(request)]) + request)
        for index, frame in enumerate(frames):  # grows as it goes
            if index < MAX_ANSWER_FRAMES and frame.data[len(address) :].hex().startswith("1"):
                if settings["FCSM"] == "1":
                    frames += send(int(settings["FCSH"], 16), bytes.fromhex(settings["FCSD"]))
                else:
                    frames += send(frame.can_id - 8, b"\x30\0\0")
        return frames

    def _passes(self, frame: Frame) -> bool:
        settings = self._settings
        address = bytes.fromhex(settings["TA"]) if settings["CEA"] else b""
        differing = frame.can_id ^ int(settings["CF"], 16)
        return not differing & int(settings["CM"], 16) and frame.data.startswith(address)

    def _line(self, frame: Frame) -> str:
        if self._settings["H"] == "0":
            line = frame.data[1:].hex(" ")
        else:
            head = frame.can_id.to_bytes(4, "big").hex(" ") if frame.extended else f"{frame.can_id:03X}"
            line = f"{head} {frame.data.hex(' ')}"
        return line.upper() if self._settings["S"] == "1" else line.upper().replace(" ", "")
