"""Checks the guidance that a driver gets against the true state of the world."""

from hil.world.car import Body
from hil.world.station import TrueStation
from hil.world.truth import Truth
from roadwatt.records import Guidance


def judge_guidance(
    guidance: Guidance,
    name: str,
    body: Body,
    site: TrueStation,
    distance_km: float,
    truth: Truth,
    now_s: float,
) -> None:
    station = site.plan.id
    truth.guidance[guidance.decided_by or ""] += 1
    booked = f", booked on {guidance.point} at {guidance.power_kw:g} kW" if guidance.point else ""
    text = f"is guided to {station}, {guidance.distance_km:g} km{booked}: {guidance.reason}"
    truth.tell(now_s, name, "guidance", text)
    if distance_km > body.range_km:
        text = f"is sent {distance_km:.1f} km to {station} with a range of {body.range_km:.1f} km"
        truth.incident("sent_out_of_range", now_s, name, text)
    cabinets = [bay for bay in site.bays if bay.config.swap and body.car.can_swap]
    fitting = cabinets if guidance.swap else site.bays_for(body, set())
    if not any(guidance.point in (None, bay.point) for bay in fitting):
        text = f"is sent to {guidance.point or 'the points'} of {station}, where it cannot plug in"
        truth.incident("wrong_plug", now_s, name, text)
