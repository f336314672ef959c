import re

import pytest
from helpers import refused, write

import pycosim

BASE = """[simulation]
stop = 10
step = 0.1

[components.plant]
model = "Tanks.Systems.TwoTank"
parameters = { h1_start = 0.1 }

[components.target]
block = "Constant"
parameters = { value = 0.2 }

[components.pid]
block = "PID"
parameters = { kp = 40, ti = 20, td = 0, u_min = 0, u_max = 12 }

[connections]
"pid.setpoint" = "target.y"
"pid.measurement" = "plant.h2"
"plant.u" = "pid.u"

[limits]
"plant.h1" = { max = 0.9, action = "stop" }

[metrics]
iae = { kind = "iae", signal = "plant.h2", reference = "target.y" }

[regimes.gentle]
"components.pid.parameters.kp" = 10
"""


def run(text=BASE, regime=None, **overrides):
    return pycosim.Scenario(write("s.toml", text), regime, overrides).run()


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("stop = 10", "stop = 10 s", 2, "expected newline"),
        ('"PID"', "PID", 14, "invalid value.*quotes"),
        ("stop =", "stopp =", 2, 'Did you mean "stop"'),
        ("step = 0.1", "", 1, 'needs the key "step"'),
        ("step = 0.1", 'step = "0.1"', 3, "Expected: number"),
        ("step = 0.1", "step = 0", 3, "above zero"),
        ("step = 0.1", "step = -1", 3, "above zero"),
        ("step = 0.1", "step = nan", 3, "finite"),
        ("step = 0.1", "step = 0.3", 3, "does not divide"),
        ("step = 0.1", 'step = 0.1\nalgorithm = "jakobi"', 4, 'Did you mean "jacobi"'),
        ("step = 0.1", 'step = 0.1\nrecord = ["plant.h7"]', 4, '"plant.h7" is not a variable'),
        ("[limits]", "[limit]", 22, 'Did you mean "limits"'),
        ("TwoTank", "TwoTanks", 6, 'Did you mean "Tanks.Systems.TwoTank"'),
        ('model = "Tanks.Systems.TwoTank"', 'fmu = "none.fmu"', 6, "no such file"),
        ('TwoTank"', 'TwoTank"\nsolver = "eular"', 7, 'Did you mean "euler"'),
        ('TwoTank"', 'TwoTank"\ntimeout = 3', 7, "no effect without isolate"),
        ("h1_start = 0.1", "h1_strat = 0.1", 7, 'Did you mean "h1_start"'),
        ("h1_start = 0.1", "h1_start = -1", 7, "below its min, 0 m"),
        ("h1_start = 0.1", 'h1_start = "high"', 7, "finite number"),
        ("h1_start = 0.1", "h1_start = [1, 2]", 7, "has 1 value, but 2"),
        ('"PID"', '"PDI"', 14, 'Did you mean "PID"'),
        ('"PID"', '"PID"\nsolver = "rk4"', 15, "no effect beside block"),
        ('"PID"', '"PID"\nperiod = 0.25', 15, "does not divide the period of pid"),
        ("kp = 40", "Kp = 40", 15, 'Did you mean "kp"'),
        ("kp = 40, ", "", 15, "needs the parameter.s. kp"),
        ("ti = 20", "ti = -2", 15, "ti is -2"),
        (
            '= "plant.h2"\n',
            '= "plant.h3"\n',
            19,
            r'"plant.h3" is not an output of plant \(Tanks.Systems.TwoTank\).\nIts outputs are h1 and h2. Did',
        ),
        ('"plant.u" =', '"plnt.u" =', 20, 'Did you mean "plant"'),
        ('"plant.u" = "pid.u"', '"pid.u" = "plant.u"', 20, '"pid.u" is not an input'),
        ('"plant.u" = "pid.u"', '"plant.u" = "pid.u"\n"plant.u" = "target.y"', 21, "is fed twice"),
        ('"plant.u" = "pid.u"', '"plant.u" = "pid.u"\nplant.u = "target.y"', 20, "is fed twice"),
        ('"pid.setpoint" = "target.y"', "", 13, '"pid.setpoint" is not connected'),
        ('"stop" }', '"halt" }', 23, "action"),
        ("max = 0.9", 'max = "plant.HH"', 23, 'Did you mean "plant.H"'),
        ('kind = "iae"', 'kind = "IAE"', 26, 'Did you mean "iae"'),
        (', reference = "target.y"', "", 26, "needs a reference"),
        ("[simulation]", "format_version = 2\n[simulation]", 1, "Update pycosim"),
    ],
)
def test_a_slip_is_named_with_its_line(old, new, line, cause):
    assert old in BASE
    with refused(rf"s.toml:{line}: .*{cause}"):
        run(BASE.replace(old, new, 1))


def test_regimes_and_overrides():
    assert run(regime="gentle")["pid.u"][0] == 2
    assert run(regime="gentle", **{"components.pid.parameters.kp": 5})["pid.u"][0] == 1
    assert run(**{"connections.plant.u": "target.y", "limits.plant.h1.max": 1})["plant.u"][0] == 0.2
    assert run(BASE.replace('"plant.u" =', "plant.u ="))["plant.u"][0] == 8
    with refused('Did you mean "gentle"'):
        run(regime="gentel")
    with refused('s.toml:29: "kq" is not a parameter'):
        run(BASE.replace(".kp", ".kq"), "gentle")
    with refused('--set simulation.stpo: .*Did you mean "st'):
        run(**{"simulation.stpo": 1})
    with refused('--set components.pdi.parameters.kp: .*Did you mean "pid"'):
        run(**{"components.pdi.parameters.kp": 1})


def test_a_structural_parameter_rebuilds():
    text = 'simulation = { stop = 1, step = 1 }\n[components.p]\nmodel = "Tanks.Systems.TankNetwork"\nparameters = { N = 6, u = 2, h_start = [1, 2, 3, 4, 5, 6] }'
    result = run(text)
    assert result["p.h"][0].tolist() == [1, 2, 3, 4, 5, 6] and result["p.u"][0].tolist() == [2, 2, 2]


def test_own_blocks_with_neighbours_and_their_errors():
    text = 'simulation = { stop = 1, step = 1 }\ncomponents.b.block = "my code/mine.py:Mine"'
    write("my code/neighbour_of_mine.py", "VALUE = 4.0")
    code = "import pycosim, neighbour_of_mine\nclass Mine(pycosim.Block):\n  outputs = ('y',)\n  def output(self, t): return neighbour_of_mine.VALUE\n"
    write("my code/mine.py", code)
    assert run(text)["b.y"][0] == 4
    for old, new, cause in [
        ("class Mine(", "class Mien(", 'Did you mean "Mien"'),
        ("('y',)", "('y'", "mine.py:3: SyntaxError"),
        ("('y',)", "missing", "mine.py:3: NameError"),
        ("('y',)", "('y')", "must be a tuple of names"),
        ("(self, t)", "(self)", re.escape("Mine.output must take (self, t)")),
    ]:
        write("my code/mine.py", code.replace(old, new))
        with refused(f"s.toml:2: .*{cause}"):
            run(text)


def test_a_removed_component_takes_its_connections_along_in_any_form():
    text = """simulation = { stop = 1, step = 1 }
    components = { a = { block = "Constant", parameters.value = 1 }, p.model = "Tanks.Systems.TwoTank" }
    connections."p.u" = { from = "a.y", factor = 2 }"""
    assert pycosim.Scenario(write("s.toml", text), overrides={"components.a": False}).run()["p.u"][0] == 0


@pytest.mark.parametrize("name", ["source", "model", "period"])
def test_a_misspelt_key_in_a_component_that_is_named_like_a_key(name):
    text = f'simulation = {{ stop = 1, step = 1 }}\n[components.{name}]\nblock = "Step"\nparamters = {{}}'
    with refused('s.toml:4: .*Did you mean "parameters"'):
        run(text)


def test_removing_an_entry_of_a_section_that_is_no_table():
    with refused('--set limits.plant.h1: "plant.h1" is not a known limit'):
        run(**{"limits": False, "limits.plant.h1": False})
