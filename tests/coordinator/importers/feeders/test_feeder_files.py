import msgspec
import pytest
from msgspec.structs import replace

from coordinator.grid import Branch, Bus, Feeder, twelve_bus
from coordinator.importers.feeders import feeder_to_toml, read_daily_load, read_feeder
from roadwatt.errors import InputError

CASE = """function mpc = village
% It's in kW and ohms; see below.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW
    1 3 0   0   0 0 1 1 0 20 1 1   1;
    2 1 100 -60 0 0 1 1 0 20 1 1.1 0.92;
    5 1 200 40  0 0 1 1 0 20 1 1.1 0.92
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1.02, 100, 1, 10, 0];
mpc.branch = [
    1 2 0.5 0.25 0 4 0 0 0 0 1 -360 360;
    2 5 1.5 0.75 0 0 0 0 0 0 1 -360 360;
    1 5 2   2    0 0 0 0 0 0 0 -360 360;
];
mpc.bus_name = {'Mill; 50% old'; 'Church'; 'Farm'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
VILLAGE = Feeder(
    "village",
    20,
    1,
    (Bus(1), Bus(2, 100, -60), Bus(5, 200, 40)),
    (Branch(1, 2, 0.5, 0.25, 4000), Branch(2, 5, 1.5, 0.75)),
    source_voltage_pu=1.02,
    voltage_limit_pu=0.92,
)


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "village.txt").write_bytes(text.encode(encoding))
        return tmp_path / "village.txt"

    return save


@pytest.mark.parametrize(("line_end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "utf-8-sig")])
def test_a_case_is_read_with_its_unit_statements(save, line_end, encoding):
    assert read_feeder(save(CASE.replace("\n", line_end), encoding)) == VILLAGE


@pytest.mark.parametrize(
    ("statements", "load"),
    [
        (
            "pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = mpc.bus(:, PD) * pf",
            (160, 120),
        ),
        ("mpc.bus(end, 3:4) = [3/sqrt(100) -2^2 / 100];", (300, -40)),
        ("mpc.bus(3, PD:QD) = [1 - 0.5 (2)];", (500, 2000)),
        ("define_constants; mpc.bus(2:end, PD) = 2.*mpc.bus(2:end, PD);", (400, 40)),
        ("%{\nmpc.bus(:, PD) = 0;\n%}\n% mpc.bus(:, QD) = 0;", (200, 40)),
        ("unused = size(mpc.bus); mpc.gencost = zeros(1, 7); disp('done'); end", (200, 40)),
    ],
)
def test_statements_mean_what_they_mean_in_matlab(save, statements, load):
    assert read_feeder(save(CASE + statements)).buses[2] == Bus(5, *load)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = rand(3, 1);",
        "volts = input('kV?'); mpc.bus(:, BASE_KV) = volts;",
        "if heavy, mpc.bus(:, PD) = 1; end",
        "for k = 2, mpc.bus(k, PD) = 1; end",
        "mpc.branch(3, :) = [];",
        "mpc.bus(4, PD) = 1;",
        "mpc.bus = mpc.bus';",
        "mpc.bus = mpc.bus * mpc.bus;",
        "more_loads",
        "mpc.baseMVA = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_a_statement_that_cannot_be_followed_is_refused_by_line(save, statement):
    with pytest.raises(InputError, match="line 23: cannot interpret"):
        read_feeder(save(CASE + statement))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0 0 -360", "0 0 1 -360", "meshed: the branch from bus 1 to bus 5"),
        ("0.75 0 0 0 0 0 0 1", "0.75 0 0 0 0 0 0 0", "bus 5 is islanded"),
        ("2 5 1.5", "2 6 1.5", "not listed"),
        ("5 1 200", "2 1 200", "bus '2' is listed twice"),
        ("1 3 0 ", "1 1 0 ", "no source"),
        ("5 1 200", "5 1 0/0", "row 3: PD is nan"),
        ("5 1 200", "5 1", "line 8: .*12 values"),
        ("2 5 1.5", "2 5 -1.5", "r_ohm"),
        ("baseMVA = 10", "baseMVA = 0", "baseMVA"),
    ],
)
def test_a_wrong_case_is_refused_with_its_cause(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_feeder(save(CASE.replace(old, new)))


def test_a_generator_that_holds_its_voltage_is_refused(save):
    case = CASE.replace("5 1 200", "5 2 200").replace("10, 0];", "10, 0; 5 0.1 0 1 -1 1 100 1 1 0];")
    with pytest.raises(InputError, match="bus 5 controls its voltage"):
        read_feeder(save(case))
    assert read_feeder(save(case + "mpc.gen(2, 8) = 0")) == VILLAGE


def test_a_pinned_voltage_is_no_limit(save):
    assert read_feeder(save(CASE + "mpc.bus(2, 12:13) = 1;")).voltage_limit_pu == 0.92
    assert read_feeder(save(CASE + "mpc.bus(:, 12:13) = 1;")).voltage_limit_pu == 0.9


def test_two_substations_at_one_voltage_are_tied(save):
    feeder = read_feeder(save(CASE + "mpc.bus(3, [BUS_TYPE VM]) = [REF 1.02]; mpc.branch(2, 11) = 0;"))
    assert feeder.branches[1:] == (Branch(1, 5, 0, 0),)


def test_a_case_cut_before_the_end_of_its_tables_is_refused(save):
    for size in range(CASE.index("];\nmpc.bus_name")):
        with pytest.raises(InputError):
            read_feeder(save(CASE[:size]))


@pytest.mark.parametrize("feeder", [replace(VILLAGE, name='Süd "7" \\ 🔌\n'), twelve_bus().scaled(1 / 3e7)])
def test_toml_and_journals_keep_a_feeder_exactly(save, feeder):
    assert read_feeder(save(feeder_to_toml(feeder))) == feeder
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(feeder), type=Feeder) == feeder


def test_a_typed_toml_gets_defaults_and_hints(save):
    text = "base_kv = 0.4\nsource_bus = 1\nbranches = []\n[[buses]]\nid = 1\nload_kw = 5\n"
    assert read_feeder(save(text)) == Feeder("village", 0.4, 1, (Bus(1, 5),), (), 1.0, 0.9)
    with pytest.raises(InputError, match="did you mean 'load_kw'"):
        read_feeder(save(text.replace("load_kw", "load_kW")))


@pytest.mark.parametrize(
    ("text", "factors"),
    [
        ("hour,factor\n0,0.5\n8,1\n16,2", [0.5, 1, 2]),
        ("hour,factor\n8,0.5\n16,1\n24,2", [0.5, 1, 2]),
        ("hour,factor\n0,0.5\n12,1\n24,0.5", [0.5, 1]),
        ("Winter\n\nLoad factor;Time of day\n1,5;06:00\n0,5;18:00:00", [0.5, 1.5, 1.5, 0.5]),
        ("time,factor\n12:00 AM,1\n12:00 PM,2\n6 pm,3", [1, 1, 2, 3]),
        ("hour,factor\n0,1\n1.5,2", [1] + [2] * 15),
    ],
)
def test_a_daily_load_becomes_even_steps(save, text, factors):
    assert read_daily_load(save(text)) == factors


@pytest.mark.parametrize("row", ["0,2", "25,1", "7:75,1", "3,-1", "3,", "3,nan", "3,4500", ",1", "07.30,1"])
def test_a_wrong_daily_load_is_refused_by_line(save, row):
    with pytest.raises(InputError, match="line 3"):
        read_daily_load(save(f"hour,factor\n0,1\n{row}\n"))


@pytest.mark.parametrize(
    "text",
    [
        "time,factor\n0,0.5\n0.5,1.25\n",
        "time;load\n00:00-12:00;50 %\n12:00-24:00;125 %\n",
        "time,load\nhh:mm,%\n12 am,50\n12 pm,125\n",
        "time,factor\n0,\uff10.\uff15\n12,1.25\nTotal,1.75\n",
    ],
    ids=["parts of a day", "spans", "units", "pasted"],
)
def test_a_daily_load_as_spreadsheets_leave_it(save, text):
    assert read_daily_load(save(text)) == [0.5, 1.25]
