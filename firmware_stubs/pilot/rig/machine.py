"""A fake of MicroPython's `machine`: a Pico wired to a pilot circuit, a relay and a vehicle."""

# What one turn of an interpreted sampling loop takes.
SAMPLE_US = 17
SOURCE_OHMS = 1000
DIODE_VOLTS = 0.7


class Circuit:
    """The simulated pilot circuit, relay and vehicle that the fake pins are wired to."""

    def __init__(self):
        self.now_ms = self.phase_us = 0
        self.duty, self.hertz, self.relay = 1.0, 0, 0
        self.ohms, self.has_diode, self.amps = None, True, 0.0
        self.to_board = self.from_board = b""
        self.watchdog_due_ms = None

    def pilot_volts(self):
        self.phase_us = (self.phase_us + SAMPLE_US) % 1000
        source = 12.0 if self.phase_us < 1000 * self.duty else -12.0
        if self.ohms is None or (source < 0 and self.has_diode):
            return source
        drop = DIODE_VOLTS if self.has_diode else 0.0
        return drop + (source - drop) * self.ohms / (self.ohms + SOURCE_OHMS)


circuit = Circuit()


class Pin:
    """A fake GPIO pin. Pin 4 drives the relay."""

    OUT = 1

    def __init__(self, id, mode=None, value=None):
        self.id, self._mode = id, mode
        if value is not None:
            self.value(value)

    def value(self, level):
        if self.id == 4 and self._mode == Pin.OUT:
            circuit.relay = int(level)


class PWM:
    """A fake PWM output, which drives the pilot."""

    def __init__(self, pin, freq, duty_u16):
        assert pin.id == 2
        circuit.hertz = freq
        self.duty_u16(duty_u16)

    def duty_u16(self, duty):
        assert isinstance(duty, int)
        assert 0 <= duty <= 65535
        circuit.duty = duty / 65535


class ADC:
    """A fake analogue input, which reads the pilot's voltage or the current."""

    def __init__(self, pin):
        self._is_pilot = {26: True, 27: False}[pin.id]

    def read_u16(self):
        share = (circuit.pilot_volts() + 15) / 30 if self._is_pilot else circuit.relay * circuit.amps / 100
        twelve_bits = min(int(share * 4095 + 0.5), 4095)
        return twelve_bits << 4 | twelve_bits >> 8


class UART:
    """A fake serial port to the station."""

    def __init__(self, id, baudrate, tx, rx, rxbuf, timeout):
        assert (id, baudrate, tx.id, rx.id, timeout) == (0, 115200, 0, 1, 0)
        self._room = rxbuf

    def read(self, count):
        held = circuit.to_board[: self._room]
        circuit.to_board = held[count:]
        return held[:count] or None

    def write(self, data):
        circuit.from_board += data


class WDT:
    """A fake watchdog timer."""

    def __init__(self, timeout):
        self._timeout_ms = timeout
        self.feed()

    def feed(self):
        circuit.watchdog_due_ms = circuit.now_ms + self._timeout_ms
