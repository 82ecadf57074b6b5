import pytest

from roadwatt.errors import InputError
from station_agent.config import load_config


def test_a_password_for_a_mistyped_charger_names_the_file_and_the_place(tmp_path):
    (file := tmp_path / "mill.toml").write_text(
        'id = "mill"\nsite = { lat = 0, lon = 0 }\nchargers = [{ id = "bay-1", kw = 22 }]\n'
        'ocpp.passwords = { bay1 = "sixteen-letters!" }\n'
    )
    with pytest.raises(InputError, match=r"mill\.toml: ocpp\.passwords: there is no charger 'bay1'"):
        load_config(file)
