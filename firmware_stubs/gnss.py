"""A GNSS receiver that speaks NMEA 0183."""

import time
from functools import reduce
from operator import xor

from roadwatt.geo import Position

KMH_PER_KNOT = 1.852
_STEPS_PER_MINUTE = 100_000


class GnssReceiver:
    """A simulated GNSS receiver, which writes a position as NMEA 0183 sentences."""

    def __init__(self, talker: str = "GN") -> None:
        self._talker = talker

    def sentences(
        self, position: Position | None, speed_kmh: float, course_deg: float, unix_s: float
    ) -> bytes:
        """One RMC and one GGA sentence. With no position, they say that there is no fix."""
        seconds, hundredths = divmod(round(unix_s * 100), 100)
        utc = time.gmtime(seconds)
        clock, date = f"{time.strftime('%H%M%S', utc)}.{hundredths:02d}", time.strftime("%d%m%y", utc)
        if position is None:
            return self._seal(f"RMC,{clock},V,,,,,,,{date},,,N") + self._seal(
                f"GGA,{clock},,,,,0,00,99.99,,,,,,"
            )
        place = f"{_angle(position.lat, 2, 'NS')},{_angle(position.lon, 3, 'EW')}"
        course = f"{round(course_deg, 1) % 360:.1f}" if speed_kmh else ""  # standing, it has none
        rmc = f"RMC,{clock},A,{place},{speed_kmh / KMH_PER_KNOT:.3f},{course},{date},,,A"
        return self._seal(rmc) + self._seal(f"GGA,{clock},{place},1,09,0.9,100.0,M,47.0,M,,")

    def _seal(self, fields: str) -> bytes:
        body = (self._talker + fields).encode()
        return b"$%b*%02X\r\n" % (body, reduce(xor, body))


def _angle(degrees: float, digits: int, sides: str) -> str:
    # Rounded as a whole, so that the minutes never read 60.
    whole, steps = divmod(round(abs(degrees) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{whole:0{digits}d}{steps / _STEPS_PER_MINUTE:08.5f},{sides[degrees < 0]}"
