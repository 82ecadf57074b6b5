import re
from pathlib import Path

import pytest

from roadwatt.errors import InputError
from station_agent.config import load_config
from station_agent.role import load_setup


def test_a_password_for_a_mistyped_charger_names_the_file_and_the_place(tmp_path):
    (file := tmp_path / "mill.toml").write_text(
        'id = "mill"\nsite = { lat = 0, lon = 0 }\nchargers = [{ id = "bay-1", kw = 22 }]\n'
        'ocpp.passwords = { bay1 = "sixteen-letters!" }\n'
    )
    with pytest.raises(InputError, match=r"mill\.toml: ocpp\.passwords: there is no charger 'bay1'"):
        load_config(file)


def set_up_with_map(folder, limit, register_map):
    (folder / "map.toml").write_text(register_map)
    (file := folder / "mill.toml").write_text(
        f'id = "mill"\nsite = {{ lat = 0, lon = 0, {limit} = 63 }}\nchargers = [{{ id = "a", kw = 22 }}]\n'
        'meter = { serial = "port", model = "map.toml" }\n'
    )
    return load_setup(load_config(file), file)


def test_a_phase_limit_needs_a_map_with_every_phase(tmp_path):
    two_phases = "[registers]\nwatts.address = 0\nl1_amps.address = 2\nl2_watts.address = 4"
    assert set_up_with_map(tmp_path, "limit_kw", two_phases).is_metered
    with pytest.raises(InputError, match="'l3_amps' or 'l3_watts'"):
        set_up_with_map(tmp_path, "phase_limit_a", two_phases)


def test_the_manuals_map_serves_a_phase_limit(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/chargers.md").read_text(encoding="utf-8")
    (example,) = (
        block for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "[registers]" in block
    )
    assert set_up_with_map(tmp_path, "phase_limit_a", example).is_metered
