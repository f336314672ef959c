"""What is exchanged before initialisation ends."""

import pytest
from helpers import fmu_of, system_of

import pycosim
from pycosim import blocks

AT_REST = "model M input Real u; output Real y; initial equation der(y) = 0; equation der(y) = u - y; end M;"
GUARDED = """model M input Real p; output Real y(start=1, fixed=true);
equation assert(p > 0, "p must be positive"); der(y) = -p*y; end M;"""


def test_an_initial_loop_is_solved(exporter):
    result = system_of({"m.u": "g.y", "g.u": "m.y"}, m=fmu_of(AT_REST), g=blocks.Gain(-5, 5)).run(1, 0.1)
    assert result["m.y"] == pytest.approx(5 / 6) and not result.info["warnings"]


def test_an_initial_loop_with_no_solution_is_named():
    with pytest.raises(pycosim.RunError, match="initial values in this loop do not converge"):
        system_of({"m.u": "g.y", "g.u": "m.y"}, m=fmu_of(AT_REST), g=blocks.Gain(1, 5)).run(1, 0.1)


def test_a_chain_starts_at_rest(exporter):
    path = fmu_of(AT_REST)
    links = {"c.u": "s.y", "b.u": "c.y", "a.u": "b.y"}
    assert system_of(links, a=path, b=path, c=path, s=blocks.Constant(3)).run(1, 1)["a.y"].tolist() == [3, 3]


def test_inputs_are_set_before_they_are_checked(exporter):
    path = fmu_of(GUARDED)
    assert system_of({"m.p": "s.y"}, m=path, s=blocks.Constant(5)).run(1, 1)["m.p"][0] == 5
    assert system_of({"m.p": "g.y", "g.u": "m.y"}, m=path, g=blocks.Gain(5)).run(1, 1)["m.p"][0] == 5
    with pytest.raises(pycosim.RunError, match="t = 0 s: .*p must be positive"):
        system_of({"m.p": "g.y", "g.u": "m.y"}, m=path, g=blocks.Gain(-5)).run(1, 1)


def test_a_calculated_parameter_feeds_a_parameter_and_an_input(exporter):
    path = fmu_of("model M parameter Real k=1; parameter Real twice=2*k; input Real u; output Real y=k + u; end M;")
    links = {"b.k": "c.twice", "a.k": "b.twice", "a.u": "c.twice"}
    assert system_of(links, a=path, b=path, c=pycosim.FMU(path, {"k": 5})).run(1, 1)["a.y"][0] == 30


def test_our_parameters_may_be_infinite(exporter):
    path = fmu_of("model M parameter Real top=1; output Real y=min(time, top); end M;")
    assert system_of(m=pycosim.FMU(path, {"top": float("inf")})).run(3, 1)["m.y"][-1] == 3
