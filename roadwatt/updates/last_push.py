"""The number of the last push, kept in the bundle, so that a newly flashed card takes no older one."""

from pathlib import Path

LAST_PUSH_FILE = "last-push"


def lowest_number(config_file: Path) -> int:
    """Of a push that the bundle of this config may take."""
    try:
        return int(config_file.with_name(LAST_PUSH_FILE).read_text())
    except (OSError, ValueError):
        return 0
