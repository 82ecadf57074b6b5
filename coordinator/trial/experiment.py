"""The trial's schedule of observe and active days, and its place in the devices' configs."""

import math
from collections.abc import Iterator, Sequence

import msgspec
import tomlkit

from coordinator.config import as_toml
from coordinator.grid import Draw, GridSegment, SegmentSetup
from coordinator.trial.folder import TrialFolder
from coordinator.trial.stated_station import StatedStation
from roadwatt.config import Settings, load_toml, read_toml_text
from roadwatt.schedule import ModeSchedule
from roadwatt.trust.files import write_whole

FILE = "schedule.toml"
HEADING = "# Written by `roadwatt trial schedule`. `enrol` gives it to devices that join later.\n"


class Experiment(Settings, frozen=True):
    """A schedule, and the feeders whose stations follow it. Every vehicle does."""

    schedule: ModeSchedule
    feeders: tuple[str, ...] = ()
    """Without any, all."""

    def covers(self, segment: SegmentSetup) -> bool:
        return not self.feeders or segment.id in self.feeders


def with_schedule(
    config: str, folder: TrialFolder, device: str, role: str, segments: Sequence[SegmentSetup]
) -> str:
    """A device's config with the trial's schedule, if there is one and the device is to follow it."""
    file = folder.root / FILE
    if role not in ("obu", "station") or not file.exists():
        return config
    experiment = load_toml(file, Experiment)
    covered = {site.id for segment in segments if experiment.covers(segment) for site in segment.sites}
    return _with_key(config, experiment.schedule if role == "obu" or device in covered else None)


def write_experiment(
    folder: TrialFolder, experiment: Experiment | None, segments: Sequence[SegmentSetup]
) -> list[str]:
    """None ends it. Returns the devices whose configs have changed. All are read before any is written."""
    members = folder.authority().roster().members
    files = {
        name: file
        for name, member in members.items()
        if member.role in ("obu", "station") and (file := folder.bundles / name / "config.toml").is_file()
    }
    configs = {name: read_toml_text(file) for name, file in files.items()}
    if experiment:
        write_whole(folder.root / FILE, (HEADING + as_toml(experiment)).encode())
    else:
        (folder.root / FILE).unlink(missing_ok=True)
    changed = []
    for name, config in configs.items():
        role = members[name].role
        text = with_schedule(config, folder, name, role, segments) if experiment else _with_key(config, None)
        if text != config:
            write_whole(files[name], text.encode(), is_secret=True)
            changed.append(name)
    return changed


def overloads(
    segment: SegmentSetup, limits_kw: dict[str, float | None], folder: TrialFolder
) -> Iterator[str]:
    """What its chargers would overload on a day that observes. `limits_kw` are of the listed connections."""
    for site in segment.sites:
        file = folder.bundles / site.id / "config.toml"
        if stated := load_toml(file, StatedStation) if file.is_file() else None:
            yield from (f"'{site.id}' {risk}" for risk in stated.overloads())
        has_own_limit = stated and stated.site.limit_kw < math.inf
        if not has_own_limit and (limit_kw := limits_kw.get(site.id)) and site.max_kw > limit_kw:
            yield f"'{site.id}' has {site.max_kw:g} kW of chargers on a connection of {limit_kw:g} kW"
    grid = GridSegment(segment, 0.0)
    if not grid.holds(tuple(Draw.of(site.max_kw) for site in segment.sites), grid.daily_peak):
        name = f"the feeder '{segment.id}'" if segment.model else segment.id
        yield f"{name} may not carry all its chargers at once ({sum(it.max_kw for it in segment.sites):g} kW)"


def _with_key(config: str, schedule: ModeSchedule | None) -> str:
    document = tomlkit.parse(config)
    if schedule:
        table = tomlkit.inline_table()
        table.update(msgspec.structs.asdict(schedule))
        if document.get("policy", {}).get("schedule") != table:
            document.setdefault("policy", {})["schedule"] = table
    else:
        document.get("policy", {}).pop("schedule", None)
    return document.as_string()
