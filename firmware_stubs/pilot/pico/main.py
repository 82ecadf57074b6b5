"""Control-pilot firmware for a Raspberry Pi Pico. For low-voltage bench rigs only: never switch mains."""

import time

from charge_point import ChargePoint
from hardware import Hardware
from link import Link

PASS_MS = 25


def run() -> None:
    hardware = Hardware()
    try:
        point = ChargePoint(hardware)
        link = Link(hardware.uart, point)
        last_tick = time.ticks_ms()
        while True:
            # The ticks wrap after 12 days; the charge point's own time does not.
            tick = time.ticks_ms()
            point.sense(time.ticks_diff(tick, last_tick))
            last_tick = tick
            link.serve()
            point.drive()
            link.tell_news()
            hardware.watchdog.feed()
            time.sleep_ms(PASS_MS)
    finally:
        hardware.switch_off()


if __name__ == "__main__":
    run()
