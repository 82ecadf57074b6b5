"""`trial enrol --from`."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

import pytest

from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import bundles
from coordinator.trial.setup.fleet_table import car_in, read_fleet
from coordinator.trial.setup.roster_copies import is_enrolled
from obu_agent import role as obu_role
from obu_agent.config import ObuConfig
from roadwatt.config import load_toml
from roadwatt.errors import InputError
from roadwatt.runtime.mqtt import tls_context
from roadwatt.trust.files import read_roster

FLEET = "id,model,battery_kwh,cards\nvan-1,Kia EV6,74,04A1B2C3 04FFEE01\nvan-2,Renault Zoe,,\n"
CARS = {"van-1": ("hyundai-ioniq-5", 74, ("04A1B2C3", "04FFEE01")), "van-2": ("renault-zoe", 22, ())}


def enrol(trial, table, options=""):
    Path("fleet.csv").write_text(table)
    return trial.run(f"enrol trial --from fleet.csv {options}")


def config(trial, car):
    return load_toml(trial.config(car), ObuConfig)


def cars(trial):
    """Those on the roster, each of which must have a bundle that works."""
    roster, authority, found = trial.roster(), TrialFolder(trial.root).authority(), {}
    for name in roster.members.keys() - {"coordinator"}:
        file, car = trial.config(name), config(trial, name).car
        assert is_enrolled(file.with_name("device.key"), name, roster)
        assert authority.certificates_of(name) == [file.with_name("tls.crt").read_bytes()]
        assert read_roster(file.with_name("roster"), authority.public_key)
        assert tls_context(TLS_FILES, file)
        assert len(list(file.parent.glob("*.whl"))) == 1
        found[name] = (car.profile, car.battery_kwh, car.id_tags)
    assert {path.name for path in trial.root.glob("bundles/[!.]*")} == found.keys()
    return found


def contents(trial):
    return {path: path.is_file() and path.read_bytes() for path in trial.root.rglob("*")}


@pytest.mark.parametrize(
    "table",
    [
        FLEET,
        "Our fleet\n\nKennzeichen;Hersteller;Modell;Akku (kWh);Ladekarten\n"
        "van-1;KIA;ev 6;74,0;04:A1:B2:C3, 04 FF EE 01\n;;;;\nvan-2;Renault;Renault Zoe;-;-\n",
        "Name,Vehicle,Battery size,RFID 1,RFID 2\nvan-1,ev6,74 kWh,04A1B2C3,'04FFEE01\nvan-2,zoe,n/a,,\n",
        "Reg No.,Model,Capacity,Cards\nvan 1,EV6,74,04-A1-B2-C3; 0x04FFEE01\nván\u00a02,Zoe,22,\n",
        "Name\tCar\tModel\tUsable kWh\tid_tags\nAnn Lee\tvan-1\tEV6\t74\t04A1B2C3|04FFEE01\n"
        "Bo\tvan-2\tZoe\t22\t\n",
    ],
)
def test_a_fleet_is_enrolled_in_one_roster_with_nothing_to_edit(trial, table):
    number = trial.roster().number
    assert enrol(trial, table) == 0
    assert (cars(trial), trial.roster().number) == (CARS, number + 1)
    assert "# EDIT" not in trial.config("van-1").read_text()
    assert obu_role.load_setup(config(trial, "van-1"), trial.config("van-1")).stations


def test_the_guides_fleet(trial):
    Path("fleet.csv").write_text(trial.guide_tables[2])
    assert trial.follow("trial enrol trial --from") == 0
    assert cars(trial) == CARS | {"van-2": ("tesla-model-3", 49, ("04C4D5E6",))}


def test_a_changed_table_changes_only_what_it_names(trial, capsys):
    assert enrol(trial, FLEET + "van-3,Leaf,,\nvan-4,Leaf,,\n") == 0
    trial.edit("van-1", "baud = 9600", "baud = 4800")
    members = trial.roster().members
    capsys.readouterr()
    changed = "id,model,battery,cards\nvan-1,Leaf,,\nvan-2,Zoe,52,0012345678\nvan-3,Leaf,,\nvan-5,i3,,\n"
    assert enrol(trial, changed) == 0
    said = capsys.readouterr()
    assert "1 new, 2 changed, 1 unchanged" in said.out
    assert "enrolled until `trial revoke`: van-4" in said.err
    assert members.items() < trial.roster().members.items()
    assert cars(trial)["van-1"] == ("nissan-leaf", 39, ())
    assert config(trial, "van-1").gps.baud == 4800
    assert enrol(trial, "id,model\nvan-2,Zoe\n") == 0
    assert cars(trial)["van-2"] == ("renault-zoe", 52, ("0012345678",))


def test_polling_needs_a_yes_in_the_row_or_on_the_command_line(trial):
    table = "id,model,poll\na,EV6,Yes\nb,EV6,no\nc,EV6,\n"
    for options, polled in (("--poll", [True, False, True]), ("", [True, False, False])):
        assert enrol(trial, table, options) == 0
        assert [config(trial, car).can.poll for car in "abc"] == polled


def test_a_remark_is_made_once_for_all_its_cars(trial, capsys):
    assert enrol(trial, "id,model,kWh,card,Driver\na,EV6,740,ABCD,x\nb,EV6,740,abcd,y\n") == 0
    said = capsys.readouterr().err
    assert said.count("no reading without polling") == 1
    for remark in ("a, b: the Kia EV6 is built with", "overrate", "a, b share a card", "not read: 'Driver'"):
        assert remark in said


def test_a_profile_is_found_beside_the_table(trial):
    Path("lists").mkdir()
    shutil.copy(Path(obu_role.__file__).with_name("profiles") / "obd2.toml", "lists/mine.toml")
    Path("lists/fleet.csv").write_text("id,profile,battery\nvan,mine.toml,30\n")
    assert trial.run("enrol trial --from lists/fleet.csv") == 0
    assert trial.config("van").with_name("vehicle").joinpath("vehicle.toml").is_file()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("van-3,Kia EV5,,", "line 4: model 'Kia EV5' is neither a built-in vehicle nor a file; did you mean"),
        ("van-3,,50,", "line 4: model '' must name"),
        ("van-3,obd2,,", "line 4: model 'obd2' is no model whose battery is known"),
        ("../x,Leaf,,", "line 4: id '../x' must be"),
        ("VAN-1,Leaf,,", "line 4: id 'VAN-1' is in line 2 too"),
        ("van-3,Leaf,0,", "line 4: battery_kwh '0' must be from 1"),
        ("van-3,Leaf,,4.12E+13", "line 4: cards '4.12E+13' was rounded"),
        ("van-3,Leaf,,4123456", "line 4: cards '4123456' seems to have lost a leading zero"),
        ("van-3,Leaf,,4123456789012", "enter 04123456789012"),
        ("van-3,Leaf,,4123456.0", "enter 04123456,"),
        ("van-3,Leaf,,04A1 B2C3", "may be one card or several"),
        ("van-3,Leaf,,AAAA or BBBB", "has 'or'"),
        ("van-3,Leaf,," + " ".join(f"CARD{n}" for n in range(9)), "9 cards"),
        ("van-3,Leaf,big,\nvan-4,Leaf,,\nvan 5,Leaf,,", "is not a number (also bad: line 6)"),
        ("depot,Leaf,,", "line 4: depot: is the id of a station"),
    ],
)
def test_a_bad_row_is_named_and_nothing_changes(trial, capsys, row, cause):
    assert enrol(trial, "id,model\nvan-1,Leaf\n") == 0
    before = contents(trial)
    assert enrol(trial, f"{FLEET}{row}\n") == 2
    assert cause in capsys.readouterr().err
    assert contents(trial) == before


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("id,model\n", "", "has no car"),
        ("id,colour\na,red\n", "", "no column for model"),
        ("id,model,Battery (%)\na,Leaf,80\n", "", "capacity in kWh"),
        ("id,make,model\na,Kia,Kona\n", "", "'Kona' is neither"),
        ("id,model\n" + "a,Leaf\n" * 10_001, "", "limit of 10,000"),
        (FLEET, "--vehicle leaf", "goes only with"),
        (FLEET, "--zone north", "north"),
    ],
    ids=range(7),
)
def test_a_bad_table_is_refused(trial, capsys, table, options, cause):
    assert enrol(trial, table, options) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.long
def test_a_crash_before_any_rename_leaves_all_or_nothing(trial, monkeypatch):
    monkeypatch.setattr(bundles, "pack_wheel", lambda role: ("roadwatt-0.whl", b""))  # to save time
    assert enrol(trial, "id,model\nvan-1,Leaf\n") == 0
    trial.config("van-1").with_name("tls.key").unlink()  # so that its old keys are to be revoked
    number, config_before = trial.roster().number, trial.config("van-1").read_text()
    shutil.copytree(trial.root, "pristine")
    outcomes = []
    for survived in itertools.count():
        shutil.rmtree(trial.root)
        shutil.copytree("pristine", trial.root)
        if not crashes(lambda: enrol(trial, FLEET), survived):
            break
        assert trial.run("revoke trial ../x") == 2  # Even a command that fails tidies up first.
        assert not list(trial.root.glob("bundles/.*"))
        outcomes.append(trial.roster().number != number)
        if outcomes[-1]:
            assert cars(trial) == CARS
        else:
            assert trial.config("van-1").read_text() == config_before
            assert not trial.config("van-2").parent.exists()
            assert not list(trial.root.glob("keys/revoked/*"))
    assert outcomes == sorted(outcomes)
    assert outcomes.count(False) == 1 < outcomes.count(True)


def crashes(command, survived):
    """Runs it in a child that dies, with no clean-up, at a rename. Those within the stage do not count."""
    if (child := os.fork()) == 0:
        renames = itertools.count()

        def dying(rename):
            def wrapped(source, target):
                if ".staged/" not in str(target) and next(renames) == survived:
                    os._exit(9)
                rename(source, target)

            return wrapped

        os.rename, os.replace = dying(os.rename), dying(os.replace)
        try:
            command()
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9


def test_a_card_of_digits_is_taken_if_it_is_whole_or_marked_as_text(trial):
    assert enrol(trial, "id,model,card 1,card 2,card 3\nvan-1,Leaf,04123456,'4123457,14123458.0\n") == 0
    assert config(trial, "van-1").car.id_tags == ("04123456", "4123457", "14123458")


@pytest.mark.parametrize(
    ("heading", "value", "cause"),
    [
        ("Battery (Ah)", 120, "must be the usable capacity in kWh"),
        ("Capacity (kg)", 40, "must be the usable capacity in kWh"),
        ("Battery (gross kWh)", 42.2, "must be the usable capacity in kWh"),
        ("Battery", 120, "is far from this model's battery"),
        ("Capacity", 4, "is far from this model's battery"),
        ("Battery", "60 kWh", None),
        ("Battery (net kWh)", 60, None),
    ],
)
def test_no_other_figure_is_taken_for_the_usable_battery(tmp_path, heading, value, cause):
    (tmp_path / "fleet.csv").write_text(f"id,model,{heading}\ncar,BMW i3,{value}\n")
    with pytest.raises(InputError, match=cause) if cause else contextlib.nullcontext():
        assert [car_in(row).battery_kwh for row in read_fleet(tmp_path / "fleet.csv").rows()] == [60]
