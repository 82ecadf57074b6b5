"""`roadwatt station doctor`: who connects, what the meter reads and, on request, whether limits expire."""

import argparse
import asyncio
import time
from collections.abc import Iterator, Sequence

from roadwatt.checks import Check
from roadwatt.config import beside, suggest
from roadwatt.doctor import Probe, check_plugin, check_serial_port, common_checks, is_running
from roadwatt.errors import InputError, RunError
from station_agent.backend_checks import check_backend
from station_agent.chargers.backend.store import BackendFile, open_backend_file
from station_agent.chargers.driver import DIALECTS
from station_agent.chargers.server import ChargerServer
from station_agent.config import StationConfig, load_config
from station_agent.curtailment.driver import InputReader
from station_agent.expiry_probe import check_expiry
from station_agent.meter.doctor import check_meter
from station_agent.role import input_reader, load_setup
from station_agent.tls_check import check_tls


def examine(arguments: argparse.Namespace) -> Iterator[Check]:
    file = arguments.config
    config = load_config(file)
    load_setup(config, file)
    chargers = {charger.id: charger for charger in config.chargers}
    if arguments.expiry is not None and arguments.expiry not in chargers:
        raise InputError("--expiry", f"there is no such charger; {suggest(arguments.expiry, chargers)}")
    yield from common_checks(config.id, config, file)
    yield _check_access(config)
    yield from check_plugin("sharing", config.policy.sharing, file)
    if any(not charger.pilot for charger in config.chargers):
        yield check_tls(config.ocpp, time.time())
    for charger in config.chargers:
        if not charger.in_service:
            yield Check(f"charger {charger.id}", True, "it is out of service, and was not waited for")
    if is_running(config, file):
        if arguments.expiry:
            yield Check("expiry", False, "the agent has the chargers", "Stop it first.")
        return
    for charger in config.chargers:
        if charger.pilot and charger.in_service:
            yield check_serial_port(f"charger {charger.id}", charger.pilot.serial)
    try:
        journal_file, tried = beside(file, config.journal.file), chargers.get(arguments.expiry)
        with open_backend_file(journal_file, may_create=bool(tried and tried.backend)) as backend_file:
            yield from asyncio.run(_take_roll(config, arguments.wait, backend_file))
            if tried:
                yield from asyncio.run(check_expiry(config, tried, arguments.wait, Probe(), backend_file))
    except RunError as error:
        remedy = "Set ocpp.host to an address of this board, and ocpp.port to a free port."
        yield Check("chargers", False, str(error), remedy)
    if config.meter:
        yield from check_meter(config.meter, file, "site", needs_phases=bool(config.site.phase_limit_a))
    if config.curtailment:
        if config.curtailment.serial:
            yield check_serial_port("curtailment port", config.curtailment.serial)
        yield asyncio.run(_check_input(input_reader(config)))


def _check_access(config: StationConfig) -> Check:
    access = config.ocpp.access
    if access.who == "anyone":
        finding = 'anyone may charge, with any card; ocpp.access.who = "listed" would restrict that'
    else:
        count = len({tag.upper() for tag in access.tags})
        finding = f"only booked vehicles and {count} listed {'tag' if count == 1 else 'tags'} may charge"
        if pilots := [charger.id for charger in config.chargers if charger.pilot]:
            finding += f"; anyone may at {', '.join(pilots)}, since a pilot board reads no cards"
    if config.has_backends:
        has_others = any(not charger.backend for charger in config.chargers)
        finding = "a charger's backend decides who may charge there" + (
            f"; elsewhere, {finding}" if has_others else ""
        )
    return Check("access", True, finding)


async def _take_roll(config: StationConfig, wait_s: float, backend_file: BackendFile) -> list[Check]:
    networked = [charger for charger in config.chargers if not charger.pilot]
    if not (chargers := [charger for charger in networked if charger.in_service]):
        return []
    probe, ocpp = Probe(), config.ocpp
    protocols: dict[str, Sequence[str]] = {}
    async with probe.driving(ChargerServer(ocpp, networked, probe).take_roll(protocols)):
        await probe.until(lambda: all(charger.id in protocols for charger in chargers), wait_s)
    refusal = probe.alarms.get("charger_refused")
    checks = []
    for charger in chargers:
        name = f"charger {charger.id}"
        if charger.id in protocols:
            checks.append(Check(name, True, f"it connects, with {' or '.join(protocols[charger.id])}"))
            continue
        host = "THIS-BOARD" if ocpp.on_loopback or ocpp.host in ("0.0.0.0", "::") else ocpp.host
        url = f"{'wss' if ocpp.certificate else 'ws'}://{host}:{ocpp.port}/{charger.id}"
        remedy = f"Give it the server {url} and its password. Some retry only every few minutes: see --wait."
        if ocpp.certificate:
            remedy += " It must trust the root of ocpp.certificate, which in a bundle is ocpp-ca.crt."
        remedy += " If it is switched off or not yet installed, set its in_service to false."
        if ocpp.on_loopback:
            remedy += " ocpp.host is loopback, which no other device can reach."
        finding = f"it did not connect in {wait_s:g} s" + (f" ({refusal})" if refusal else "")
        checks.append(Check(name, False, finding, remedy))
    backends = (
        check_backend(it, protocols.get(it.id, [*DIALECTS]), backend_file) for it in chargers if it.backend
    )
    return [*checks, *await asyncio.gather(*backends)]


async def _check_input(reader: InputReader) -> Check:
    unread = f"while nobody can read it, {reader.config.fail_safe_kw:g} kW hold"
    try:
        allowed_kw = await reader.allowed_kw()
    except OSError as error:
        remedy = "Check its cable or host, curtailment.unit, and each table and address, which counts from 0."
        return Check("curtailment", False, f"{reader.name}: {error.strerror or error}; {unread}", remedy)
    finally:
        reader.bus.close()
    state = "curtails nothing" if allowed_kw is None else f"curtails to {allowed_kw:g} kW"
    return Check("curtailment", True, f"the input {state} now; {unread}")
