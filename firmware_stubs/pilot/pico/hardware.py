"""The board's pins, and what their levels mean."""

from machine import ADC, PWM, UART, WDT, Pin

UART_TX_PIN, UART_RX_PIN = 0, 1
PILOT_OUT_PIN = 2
RELAY_PIN = 4
PILOT_IN_PIN = 26
CURRENT_IN_PIN = 27

BAUD = 115200
PILOT_HZ = 1000
WATCHDOG_MS = 2000
FULL_SCALE = 65535
# The converter's range spans -15 V to +15 V of the pilot, and 0 to 100 A of the load.
PILOT_SPAN_MV = 30000
CURRENT_SPAN_DA = 1000
PILOT_WINDOW_SAMPLES = 128
CURRENT_SAMPLES = 8
# The converter does not read 0 at 0 V, and a paused charge must not seem to draw.
NOISE_DA = 10


class Hardware:
    """The board's pilot PWM, relay, and inputs for the pilot's voltage and the current."""

    def __init__(self) -> None:
        self._relay = Pin(RELAY_PIN, Pin.OUT, value=0)
        self._pilot = PWM(Pin(PILOT_OUT_PIN), freq=PILOT_HZ, duty_u16=FULL_SCALE)
        self._pilot_in = ADC(Pin(PILOT_IN_PIN))
        self._current_in = ADC(Pin(CURRENT_IN_PIN))
        self.uart = UART(0, baudrate=BAUD, tx=Pin(UART_TX_PIN), rx=Pin(UART_RX_PIN), rxbuf=512, timeout=0)
        self.watchdog = WDT(timeout=WATCHDOG_MS)

    def pilot_mv(self) -> tuple[int, int]:
        """Its highest and lowest level. An interpreted loop this long spans more than a period."""
        read = self._pilot_in.read_u16
        high, low = 0, FULL_SCALE
        for _ in range(PILOT_WINDOW_SAMPLES):
            sample = read()
            if sample > high:
                high = sample
            if sample < low:
                low = sample
        return _millivolts(high), _millivolts(low)

    def current_da(self) -> int:
        total = sum(self._current_in.read_u16() for _ in range(CURRENT_SAMPLES))
        current_da = round(total / CURRENT_SAMPLES * CURRENT_SPAN_DA / FULL_SCALE)
        return current_da if current_da >= NOISE_DA else 0

    def offer(self, current_da: int) -> None:
        self._pilot.duty_u16(duty_for(current_da))

    def set_relay(self, closed: bool) -> None:
        self._relay.value(closed)

    def switch_off(self) -> None:
        self.set_relay(False)
        self.offer(0)


def duty_for(current_da: int) -> int:
    """By IEC 61851-1, rounded down. No offer is a steady +12 V."""
    if not current_da:
        return FULL_SCALE
    if current_da < 525:
        return min(current_da, 510) * FULL_SCALE // 600
    return (current_da + 1600) * FULL_SCALE // 2500


def _millivolts(sample: int) -> int:
    return round((sample / FULL_SCALE - 0.5) * PILOT_SPAN_MV)
