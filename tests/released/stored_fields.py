"""Lists the fields of what a journal stores. Run it with a release's code to write `stored_fields.txt`."""

import msgspec.inspect as types

from coordinator.role import COORDINATOR_ROLE
from obu_agent.role import OBU
from roadwatt.core import COMMON_EVENTS
from station_agent.role import STATION
from station_agent.rsu.role import RSU

ROLES = {role.name: role for role in (OBU, STATION, RSU, COORDINATOR_ROLE)}
REQUIRED = " is required"


def lines_of(kind, path):
    """One for each value that a field may have. It names no class, since a class may be renamed."""
    match kind:
        case types.Metadata():
            yield from lines_of(kind.type, path)
        case types.UnionType():
            for member in kind.types:
                yield from lines_of(member, path)
        case types.StructType() | types.NamedTupleType():
            path += "" if getattr(kind, "tag", None) is None else f"<{kind.tag}>"
            yield f"{path}: table"
            for index, field in enumerate(kind.fields):
                place = f"{index}=" if getattr(kind, "array_like", True) else ""
                inner = f"{path}.{place}{field.encode_name}"
                yield from [inner + REQUIRED] if field.required else []
                yield from lines_of(field.type, inner)
        case types.DictType():
            yield from lines_of(kind.key_type, f"{path}{{key}}")
            yield from lines_of(kind.value_type, f"{path}{{}}")
        case types.CollectionType():
            yield from lines_of(kind.item_type, f"{path}[]")
        case types.TupleType():
            for index, item in enumerate(kind.item_types):
                yield from lines_of(item, f"{path}[{index} of {len(kind.item_types)}]")
        case types.LiteralType():
            yield from (f"{path}: {value!r}" for value in kind.values)
        case _:
            yield f"{path}: {type(kind).__name__.removesuffix('Type').lower()}"


def stored_fields():
    kinds = [(name, role.state_type) for name, role in ROLES.items()]
    kinds += [("event", event) for event in COMMON_EVENTS]
    kinds += [
        (f"{name} event", event)
        for name, role in ROLES.items()
        for event in role.event_types
        if event not in COMMON_EVENTS
    ]
    return {line for path, kind in kinds for line in lines_of(types.type_info(kind), path)}


if __name__ == "__main__":
    print(*sorted(stored_fields()), sep="\n")
