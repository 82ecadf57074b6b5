"""Runs acnportal's schedulers on sessions read as JSON. It is a script for acnportal's own environment."""

import importlib
import json
import sys
from datetime import UTC, datetime
from typing import Any

VOLTS = 1000.0
"""So that an amp is a kW."""


def delivered_kwh(order: str, limit_kw: float, rating_kw: float, sessions: list[dict[str, Any]]) -> float:
    """Each session gets a point rated at its car's power, so that the scheduler knows what a car can take."""
    acnsim, algorithms = (importlib.import_module(f"acnportal.{name}") for name in ("acnsim", "algorithms"))
    network, events = acnsim.ChargingNetwork(), []
    for number, session in enumerate(sessions):
        name, top_kw = str(number), min(rating_kw, session["max_kw"])
        network.register_evse(acnsim.EVSE(name, max_rate=top_kw), VOLTS, 0)
        arrival, departure = (session[key] - sessions[0]["arrive_min"] for key in ("arrive_min", "leave_min"))
        battery = acnsim.Battery(session["kwh"], 0, top_kw)
        events.append(
            acnsim.PluginEvent(arrival, acnsim.EV(arrival, departure, session["kwh"], name, name, battery))
        )
    network.add_constraint(acnsim.Current(network.station_ids), limit_kw)
    scheduler = algorithms.SortedSchedulingAlgo(getattr(algorithms, order))
    simulator = acnsim.Simulator(
        network,
        scheduler,
        acnsim.EventQueue(events),
        datetime(2022, 1, 1, tzinfo=UTC),
        period=1,
        verbose=False,
    )
    simulator.run()
    return float(acnsim.total_energy_delivered(simulator))


if __name__ == "__main__":
    job = json.load(sys.stdin)
    totals = {
        order: sum(delivered_kwh(order, job["limit_kw"], job["rating_kw"], spell) for spell in job["spells"])
        for order in ("earliest_deadline_first", "least_laxity_first")
    }
    json.dump(totals, sys.stdout)
