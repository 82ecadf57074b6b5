"""The policies that a scenario can run under: Roadwatt, its baselines, and users' own algorithms."""

import dataclasses
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from coordinator.config import DISPATCHERS
from hil.scenario.model import AgentSettings
from hil.scenario.source import Source
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.plugins.names import MissingFunctionError, PluginError, located, source_of
from roadwatt.plugins.process import INTERFACES, shared_plugin

POLICIES = {
    "roadwatt": "the scenario's own settings",
    "soonest": "dispatch by the time until the cars are charged",
    "most-energy": "dispatch for the most energy in one period, as Wang (2014) has it",
    "nearest-free": "leases, with the nearest free point offered",
    "nearest-leased": "leases, and no guidance",
    "nearest-fixed": "no guidance, and each site manages a fixed, safe share",
    "uncoordinated": "no guidance, and chargers at their rating",
}
UNGUIDED = ("nearest-leased", "nearest-fixed", "uncoordinated")
AGENT_OF = {"dispatch": "coordinator", "sharing": "station", "choice": "obu"}
"""By the key that names an algorithm."""
NEVER = datetime(2999, 1, 1, tzinfo=UTC)


def under_policy(source: Source, policy: str) -> Source:
    """With the settings that the policy asks for. Every plug-in is loaded, so a broken one is refused now."""
    scenario, settings = source.scenario, source.scenario.settings
    for key, agent in AGENT_OF.items():
        if source_of(name := getattr(getattr(settings, agent), key)):
            place = f"settings.{agent}.{key}"
            settings = _with(settings, key, located(name, source.file, place))
            _require(key, getattr(getattr(settings, agent), key), source.name, place)
    for key, name in algorithms_of(policy).items():
        settings = _with(settings, key, name)
    if policy in ("nearest-leased", "nearest-fixed"):  # An OBU that booked would keep a point from others.
        coordinator = replace(settings.coordinator, dispatch="none", market=None, storage=None)
        obu = replace(settings.obu, observe_until=NEVER, schedule=None)
        settings = replace(settings, coordinator=coordinator, obu=obu)
    if policy == "nearest-fixed":
        settings = replace(settings, coordinator=replace(settings.coordinator, floor_share=1.0))
        scenario = replace(scenario, stations=tuple(replace(it, floor_kw=None) for it in scenario.stations))
    return dataclasses.replace(source, scenario=replace(scenario, settings=settings))


@cache
def algorithms_of(policy: str) -> dict[str, str]:
    """By key. A plug-in is a dispatcher, unless a key comes first; a file alone gives all that it has."""
    if policy in POLICIES:
        return {"dispatch": policy} if policy in DISPATCHERS else {}
    key, _, name = policy.partition("=")
    if name and key.isidentifier() and key not in INTERFACES:
        raise InputError(policy, f"'{key}' is no decision; {suggest(key, INTERFACES)}")
    key, name = (key, name) if key in INTERFACES else ("", policy)
    if not (source := source_of(name)):
        raise InputError(
            policy, f"is not a policy, a .py file or module:function; {suggest(policy, POLICIES)}"
        )
    if source.file and not Path(source.file).expanduser().is_file():
        raise InputError(source.file, "there is no such file")
    name = located(name, Path.cwd() / "command", "--policy")
    if key or source.function:
        _require(key or "dispatch", name, policy)
        return {key or "dispatch": name}
    if found := {key: name for key in INTERFACES if _loads(key, name, policy)}:
        return found
    raise InputError(
        policy, f"has none of the functions {', '.join(it.function for it in INTERFACES.values())}"
    )


def _with(settings: AgentSettings, key: str, name: str) -> AgentSettings:
    return replace(settings, **{AGENT_OF[key]: replace(getattr(settings, AGENT_OF[key]), **{key: name})})


def _require(key: str, name: str, source: str, place: str | None = None) -> None:
    if not _loads(key, name, source, place):
        named = source_of(name)
        raise InputError(
            source, f"has no function '{(named and named.function) or INTERFACES[key].function}'", place
        )


def _loads(key: str, name: str, source: str, place: str | None = None) -> bool:
    plugin = shared_plugin(key, name)
    try:
        plugin.start_over()
    except MissingFunctionError:
        return False
    except PluginError as error:
        raise InputError(source, f"cannot be loaded: it {error}", place) from None
    return True
