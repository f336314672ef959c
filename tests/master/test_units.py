"""A unit is understood or named, on connections, in metrics and in limits."""

import math

import pytest
from helpers import fmu_of, refused, system_of, write

import pycosim
from pycosim import blocks
from pycosim.support.units import conversion, parse_unit


def source(value, unit):
    block = blocks.Constant(value)
    block.units = {"y": unit}
    return block


def received(unit, links=None, **components):
    result = system_of({"p.u": "s.y"} | (links or {}), p=blocks.Probe({"u": unit}), **components).run(1, 1)
    return result["p.u"][0], " ".join(result.info["warnings"])


@pytest.mark.parametrize(
    ("given", "wanted", "value", "expected"),
    [
        ("rpm", "Hz", 3000, 50), ("rpm", "rad/s", 60, 2 * math.pi), ("Hz", "rad/s", 1, 2 * math.pi),
        ("deg", "rad", 180, math.pi), ("deg C", "K", 20, 293.15), ("℃", "K", 20, 293.15), ("°F", "degC", 212, 100),
        ("delta degF", "K", 9, 5), ("degC/min", "K/s", 60, 1), ("psi", "Pa", 1, 6894.757), ("Bar", "kPa", 1, 100),
        ("lpm", "m3/s", 60, 1e-3), ("KW", "W", 1, 1000), ("m³/hr", "l/s", 3.6, 1), ("%", "1", 50, 0.5),
    ],
)  # fmt: skip
def test_conversions(given, wanted, value, expected):
    assert received(wanted, s=source(value, given)) == (pytest.approx(expected), "")


def test_what_cannot_be_converted_is_named():
    assert conversion(parse_unit("rpm"), parse_unit("1/s")) is None
    with refused("is in kg/h .* is in m3/s"):
        received("m3/s", s=source(1, "kg/h"))
    value, warning = received("m3/s", s=source(1, "gpm"))
    assert value == 1 and 'does not know the unit "gpm"' in warning


@pytest.mark.parametrize("declared", ['Real y(unit="K")=5 annotation(absoluteValue=false)', "Rise y=5"])
def test_a_models_difference_of_temperatures(exporter, declared):
    path = fmu_of(
        f'model M type Rise = Real(unit="K") annotation(absoluteValue=false); output {declared}; output Real T(unit="K")=300; end M;'
    )
    assert received("degC", s=path) == (5, "")
    assert received("degC", {"p.u": "s.T"}, s=path) == (pytest.approx(26.85), "")


@pytest.mark.parametrize(
    ("signs", "first", "second", "expected"),
    [
        ("+-", (30, "degC"), (293.15, "K"), 10),
        ("++", (30, "degC"), (5, "delta K"), 308.15),
        ("++", (5, "delta K"), (30, "degC"), 308.15),
        ("+-", (30, "degC"), (9, "delta degF"), 298.15),
    ],
)
def test_sums_of_temperatures(signs, first, second, expected):
    links = {"s.u1": "a.y", "s.u2": "b.y"}
    assert received("K", links, s=blocks.Sum(signs), a=source(*first), b=source(*second)) == (
        pytest.approx(expected),
        "",
    )


def test_a_conversion_that_seems_to_be_missing_or_doubled_is_named():
    celsius = {"links": {"s.u": "a.y"}, "a": source(26.85, "degC")}
    assert 'from "a.y", which seems to be in degC' in received("K", s=blocks.Gain(1), **celsius)[1]
    celsius["a"] = source(26.85, "degC")
    assert received("K", s=blocks.Gain(1, 273.15), **celsius) == (300, "")
    table = blocks.Table(write("d.csv", "t,level_cm\n0,5\n"))
    assert "seems to be in cm" in received("m", {"p.u": "s.level_cm"}, s=table)[1]
    links = {"s.u1": "a.y", "s.u2": "b.y"}
    assert "a difference" in received("K", links, s=blocks.Sum("+-"), a=source(30, "degC"), b=blocks.Constant(20))[1]
    system = system_of(s=source(1, "cm"), p=blocks.Probe({"u": "m"}))
    system.connect("s.y", "p.u", factor=0.01)
    assert "do the same again" in system.run(1, 1).info["warnings"][0]


@pytest.mark.parametrize(("factor", "expected"), [(0.01, 0.5), (2, 1)])
def test_a_factor_into_a_port_that_takes_anothers_unit(factor, expected):
    system = system_of({"c.measurement": "m.y"}, c=blocks.PID(1), m=source(0, "m"), r=source(50, "cm"))
    system.connect("r.y", "c.setpoint", factor=factor)
    assert system.run(1, 1)["c.u"][0] == expected


def test_metrics_and_limits_convert():
    write(
        "M.mo",
        'model M parameter Real top(unit="degC")=30; output Real a(unit="degC")=26.85, b(unit="K")=300, c(unit="m")=1; end M;',
    )
    text = """simulation = { stop = 10, step = 1 }
    components.p = { model = "M", source = "M.mo" }
    limits."p.b".max = "p.top"
    metrics.iae = { kind = "iae", signal = "p.a", reference = "p.b" }"""
    result = pycosim.Scenario(write("s.toml", text)).run()
    assert result.metrics["iae"] == pytest.approx(0, abs=1e-9) and result.info["limits"][0]["max"] == 303.15
    with refused('"p.a" is in degC and its reference "p.c" is in m'):
        pycosim.Scenario("s.toml", overrides={"metrics.iae.reference": "p.c"})


def test_terms_that_nothing_converts_are_named():
    links = {"s.u1": "g.y", "g.u": "a.y", "s.u2": "b.y"}
    parts = {"s": blocks.Sum(), "g": blocks.Gain(1), "a": source(1, "m"), "b": source(50, "cm")}
    assert 'takes "a.y" in m and "b.y" in cm as they are' in received("m", links, **parts)[1]
    parts = {"s": blocks.Sum(), "a": source(20, "degC"), "b": source(5, "K")}
    assert "adds temperatures" in received("degC", {"s.u1": "a.y", "s.u2": "b.y"}, **parts)[1]


@pytest.mark.parametrize(
    ("title", "unit", "expected", "warning"),
    [
        ("x [C]", "K", 293.15, ""), ("x(oC)", "K", 293.15, ""), ("x [100 kPa]", "bar", 20, ""), ("x [L/H]", "l/h", 20, ""),
        ("x [kJ/kg.K]", "J/(kg.K)", 2e4, ""), ("x(psig)", "Pa", 20, "does not know"), ("x_in", "m", 20, ""),
        ("x_l_min", "m3/s", 20, "seems to be in l/min"), ("x_C", "K", 20, "seems to be in degC"),
    ],
)  # fmt: skip
def test_a_loggers_headers(title, unit, expected, warning):
    table = blocks.Table(write("d.csv", f"t,{title}\n0,20\n"))
    value, said = received(unit, {"p.u": f"s.{table.outputs[0]}"}, s=table)
    assert value == pytest.approx(expected) and warning in said and bool(said) == bool(warning)
