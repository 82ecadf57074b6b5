"""The table of vehicles in docs/reference/vehicles.md. Print it with `python -m obu_agent.profiles.table`."""

from obu_agent.profiles import load_profile, profile_names


def vehicle_table() -> str:
    rows = [("Profile", "Sources, best first", "Value", "Checked against", "Notes"), ("---",) * 5]
    for profile in map(load_profile, profile_names()):
        for rank, source in enumerate(profile.sources):
            name, note = (f"`{profile.name}`<br>{profile.title}", profile.note) if rank == 0 else ("", "")
            rows.append(
                (name, source.label, source.shows, source.checked_against or "**no recording**", note)
            )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(vehicle_table(), end="")
