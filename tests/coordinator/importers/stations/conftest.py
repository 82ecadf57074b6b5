import json

import pytest

from coordinator.importers.stations import read_station_list


@pytest.fixture
def read(tmp_path):
    """Text, bytes, or data to be saved as JSON. The file's name tells nothing."""

    def read(content, encoding="utf-8"):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_station_list(tmp_path / "list")

    return read
