"""What `trial erase` does to the stations' lists of allowed cards."""

import shutil

import pytest

from roadwatt.config import read_toml
from roadwatt.privacy.card_lists import without_erased_cards
from tests.coordinator.trial.setup.pushed_device import statuses
from tests.erasing import eraser_of

HEAD = '[ocpp.passwords]\ncp1 = "04AA"\n[ocpp.access]\ntags = '


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('["04AA"]', "[]"),
        ('["04aa", "B", \'04AA\']  # staff', '["B", ]  # staff'),
        ('[\n  "B",  # Bo\n  "04AA",  # Ann\n  "04AAB",\n]', '[\n  "B",  # Bo\n  "04AAB",\n]'),
        ('[ "04AA"\n, "B" ]', '[ "B" ]'),
        ('["B"]', '["B"]'),
    ],
)
def test_only_the_card_goes(before, after):
    assert without_erased_cards(HEAD + before, eraser_of(None, "04AA")) == HEAD + after


@pytest.fixture
def listed(trial):
    (trial.folder / "fleet.csv").write_text(
        'id,model,cards\nvan-1,Kia EV6,"04AA,04CC"\nvan-2,Kia EV6,"04BB,04CC"\n'
    )
    assert trial.run("enrol trial --from fleet.csv") == 0
    trial.enrol_depot()
    trial.edit("depot", "tags = []", 'tags = ["04AA", "04BB", "04CC"]')
    return lambda: read_toml(trial.config("depot"))["ocpp"]["access"]["tags"]


def test_a_shared_card_stays_until_its_last_car_is_erased(trial, listed, capsys):
    assert trial.run("push trial depot") == 0
    assert trial.run("erase trial van-1") == 0
    assert (listed(), statuses(trial, capsys)["depot"]["state"]) == (["04BB", "04CC"], "sent")
    assert trial.run("erase trial van-2") == 0
    assert listed() == []


def test_an_erasure_pushes_no_other_change(trial, listed, capsys):
    assert trial.run("push trial depot") == 0
    trial.edit("depot", "# limit_kw = 40", "limit_kw = 17")
    assert trial.run("erase trial --card 04bb") == 0
    assert "until you push" in capsys.readouterr().err
    assert (listed(), statuses(trial, capsys)["depot"]["state"]) == (["04AA", "04CC"], "unheard")


def test_a_restore_does_not_list_it_again(trial, listed):
    assert trial.run("backup trial --out before.age") == 0
    assert trial.run("erase trial van-1") == 0
    shutil.rmtree(trial.config("depot").parent)
    assert trial.run("restore trial before.age") == 0
    assert listed() == ["04BB", "04CC"]
