"""Random arrivals, leases, meter readings, quirks and faults, judged by what the stand-in chargers draw."""

import math
from collections import deque
from random import Random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from firmware_stubs.charger.quirks import Quirks
from roadwatt.core import Send
from roadwatt.messages import BookingUpdate
from roadwatt.phases import BALANCED, ON_PHASE
from station_agent.chargers.interface import ChargerConfig, LimitCharge
from station_agent.meter.interface import SiteMetered, SiteMeterLost
from tests.station_agent.core.rigs import dc, station

REACTION_S, TERM_S, DAY_S = 30, 300, 1800
SITE_KW, PHASE_KW, MAX_BUILDING_KW = 100, 150 * 0.23, 60
NEAR_ZERO_KW = 0.001  # What a charger is sent if it rejects 0.
ROUNDING_KW = 0.07  # Limits go to a charger in steps of 0.1 A.
SWITCHES = (
    "silent_reconnect", "hides_unit", "only_stack_level_zero", "rejects_zero", "rejects_relative",
    "rounds_up_to_minimum", "dead_phases", "repeats_transactions", "stops_without_id", "ignores_time",
)  # fmt: skip


def loads_of(config):
    return ON_PHASE[config.phase] if config.phases == 1 else BALANCED


class Day:
    def __init__(self, rng):
        self.rng, self.is_calm = rng, rng.random() < 0.4
        self.configs = [dc("a"), dc("b"), ChargerConfig("c", 22), ChargerConfig("d", 7.36, phases=1, phase=2)]
        stand_ins = {config.id: self._stand_in() for config in self.configs}
        site = {"limit_kw": SITE_KW, "phase_limit_a": 150, "floor_kw": rng.choice([0, 25])}
        rig = self.rig = station(*self.configs, lease_kw=90, stand_ins=stand_ins, is_metered=True, **site)
        rig.on_action = self._heard
        self.building_kw, self.meter_back_s = rng.uniform(0, MAX_BUILDING_KW), 0
        self.buildings_kw = deque(maxlen=TERM_S + REACTION_S)
        self.leases_kw = deque([90], maxlen=TERM_S + REACTION_S)
        self.out_until_s, self.disobeying_since_s = -math.inf, {}
        self.slots, self.later, self.limits_kw = {}, [], {}

    def _stand_in(self):
        rng = self.rng
        quirks = Quirks(
            **{switch: rng.random() < 0.25 for switch in SWITCHES},
            boot_delay_s=rng.choice([0, 5]),
            meter_format=rng.choice(["standard", "numbers", "kilo", "object"]),
        )
        return {"protocol": rng.choice(["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]), "quirks": quirks}

    def live(self):
        rig, rng = self.rig, self.rng
        for second in range(DAY_S):
            self.now_s = rig.timeline.now_s
            due, self.later = (
                [e for e in self.later if e[0] <= self.now_s],
                [e for e in self.later if e[0] > self.now_s],
            )
            for _, deed in due:
                deed()
            if rng.random() < 1 / 90:
                rig.request(f"v{second}", rng.uniform(0, 700), rng.uniform(0.5, 5))
            if rng.random() < 1 / 200:
                self._plug_in(rng.choice("abcd"), f"x{second}", rng.uniform(0.5, 5))
            if not self.is_calm and rng.random() < 1 / 80:
                rng.choice(
                    [
                        self._lease,
                        self._building,
                        self._partition,
                        self._kill,
                        self._drop,
                        self._disobey,
                        self._mute,
                    ]
                )()
            self._drive()
            rig.run(1)
            self._judge()

    def _after(self, low_s, high_s, deed):
        self.later.append((until_s := self.now_s + self.rng.uniform(low_s, high_s), deed))
        return until_s

    def _lease(self):
        self.rig.grant(self.rng.uniform(self.rig.floor_kw, 130))

    def _building(self):
        self.building_kw = self.rng.uniform(0, MAX_BUILDING_KW)

    def _partition(self):
        self.rig.lease_kw = None

    def _kill(self):
        self.rig.kill()
        self.out_until_s = max(self.out_until_s, self._after(1, 400, self.rig.boot))

    def _drop(self):
        cable = self.rig.cables[self.rng.choice("abcd")]
        cable.set_linked(False)
        back_s = self._after(1, 400, lambda: cable.set_linked(self.rig.core is not None))
        self.out_until_s = max(self.out_until_s, back_s)

    def _disobey(self):
        self.rig.chargers[self.rng.choice("abcd")].ignores_limits = True

    def _mute(self):
        if self.now_s > self.meter_back_s:
            self.meter_back_s = self._after(11, 200, lambda: None)
            self._after(10, 10, lambda: self.rig.post(SiteMeterLost()))

    def _plug_in(self, charger, tag, kwh):
        rig = self.rig
        if charger not in rig.cars:
            rig.plug_in(charger, tag, self.rng.choice([6, 30, 99]) if tag[0] == "x" else 99, kwh)

    def _drive(self):
        rig = self.rig
        for charger, car in list(rig.cars.items()):
            if car.left_kwh < 1e-6 or not rig.chargers[charger].is_charging(1):
                rig.unplug(charger)
        for vehicle, (update, start_s) in list(self.slots.items()):
            if update.state == "confirmed" and self.now_s >= start_s:
                kwh = update.power_kw * update.duration_s / 3600
                self._plug_in(update.point[0], vehicle, kwh)
                if int(self.now_s - start_s) % 60 == 1:
                    rig.request(vehicle, 0, kwh)
                assert not self.is_calm or self.now_s < start_s + 130, f"{vehicle} is kept from its point"

    def _heard(self, action):
        if isinstance(action, LimitCharge):
            self.limits_kw[action.charger] = action.limit_kw
        if not isinstance(action, Send) or not isinstance(update := action.message, BookingUpdate):
            return
        now_s = self.rig.timeline.now_s
        before, before_s = self.slots.get(action.receiver, (None, 0))
        start_s = now_s + update.start_in_s if update.start_in_s or not before else min(before_s, now_s)
        self.slots[action.receiver] = update, start_s
        if before and before.state == "confirmed" and update.state != "charging":
            is_later = start_s + update.duration_s > max(before_s, now_s) + before.duration_s + 2
            if update.state != "confirmed" or is_later:
                assert not self.is_calm, f"{action.receiver} was displaced: {update}"
                assert update.reason or self.out_until_s > 0

    def _judge(self):
        rig, now_s = self.rig, self.now_s
        draws = [(config, rig.draw_kw[config.id]) for config in self.configs]
        by_phase = [sum(kw * loads_of(config)[n] for config, kw in draws) for n in range(4)]
        if now_s >= self.meter_back_s:
            rig.post(
                SiteMetered(
                    by_phase[0] + self.building_kw, tuple(kw + self.building_kw / 3 for kw in by_phase[1:])
                )
            )
        self.buildings_kw.append(self.building_kw)
        self.leases_kw.append(rig.lease_kw)
        if self._is_newly_disobeyed():
            return
        is_out = now_s < self.out_until_s + REACTION_S
        window = TERM_S + REACTION_S if is_out else REACTION_S
        building_kw = min(list(self.buildings_kw)[-window:])
        assert by_phase[0] + building_kw <= SITE_KW + 1e-6
        assert max(by_phase[1:]) + building_kw / 3 <= PHASE_KW + 1e-6
        # Without a word from the coordinator, the last lease runs for its term.
        leases_kw = list(self.leases_kw)
        recent_kw = leases_kw if None in leases_kw[-window:] else leases_kw[-window:]
        assert by_phase[0] <= max([rig.floor_kw, *(kw for kw in recent_kw if kw is not None)]) + NEAR_ZERO_KW

    def _is_newly_disobeyed(self):
        """The time to react counts from when a charger passes its limit, and the station hears it."""
        rig, now_s = self.rig, self.rig.timeline.now_s
        before, self.disobeying_since_s = self.disobeying_since_s, {}
        for config in self.configs:
            if self._disobeys(config, now_s):
                is_heard = rig.cables[config.id].bay.is_linked
                self.disobeying_since_s[config.id] = before.get(config.id, now_s) if is_heard else now_s
        return any(now_s <= since_s + REACTION_S for since_s in self.disobeying_since_s.values())

    def _disobeys(self, config, now_s):
        charger, draw_kw = self.rig.chargers[config.id], self.rig.draw_kw[config.id]
        quirks, ignores = charger.device.quirks, charger.ignores_limits
        cannot_pause = quirks.rejects_zero and quirks.rounds_up_to_minimum and config.current == "ac"
        cannot_pause &= not self.limits_kw.get(config.id)
        charger.ignores_limits = False
        obedient_kw = charger.allowed_kw(1, now_s)
        charger.ignores_limits = ignores
        return draw_kw > obedient_kw + ROUNDING_KW or (cannot_pause and 0 < draw_kw < config.min_kw + 1e-6)


@pytest.mark.long
@settings(max_examples=25)
@example(55)
@example(112)
@given(st.integers(0, 2**32))
def test_limits_hold_and_bookings_stand(seed):
    Day(Random(seed)).live()
