import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXPERIMENTS, SPRING, cli, fmu_of, refused, system_of, write
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import pycosim
from pycosim import blocks

FIT = """[model]
model = "M"
source = "M.mo"
[data]
file = "rig.csv"
time = "t"
inputs = { f = "force" }
outputs = { x = 3 }
validate_from = 0.5
[fit]
k = { guess = 1, min = 0 }
c = { guess = 1 }
"""


@pytest.fixture
def table():
    """Noise-free measurements of the spring with k = 3 and c = 0.4, in rig.csv."""
    system = system_of({"p.f": "u.y"}, p=pycosim.FMU(fmu_of(SPRING), {"k": 3, "c": 0.4}))
    system.add("u", blocks.PRBS(), period=1)
    frame = system.run(100, 0.1).frame.rename_axis("t")[["u.y", "p.x", "p.v"]].set_axis(["force", "x", "v"], axis=1)
    frame.to_csv("rig.csv")
    return frame


def fit(text=FIT, **overrides):
    return pycosim.identify(
        write("fit.toml", text), {key.replace("__", "."): value for key, value in overrides.items()}
    )


@pytest.mark.parametrize("bare", [False, True])
def test_parameters_offset_and_gain_from_uneven_data_with_gaps(table, bare):
    rng = np.random.default_rng(0)
    table["x"] = np.where(rng.random(len(table)) < 0.1, np.nan, 2 * table["x"] + 0.3)
    table[(rng.random(len(table)) < 0.7) | (np.arange(len(table)) % 10 == 0)].to_csv("rig.csv")
    text = FIT.replace('model = "M"\nsource = "M.mo"', f'fmu = "{fmu_of(SPRING).as_posix()}"') if bare else FIT
    found = fit(text + "x_offset = { guess = 0 }\nx_gain = { guess = 1 }")
    assert found.values == pytest.approx({"k": 3, "c": 0.4, "x_offset": 0.3, "x_gain": 2}, rel=1e-4)
    assert found.rmse["validation"]["x"] < 1e-4 and not found.warnings
    assert found.info["sensitivities"] == ("finite differences" if bare else "exact")


def test_where_validation_starts(table):
    scores = {
        how: fit(data__outputs__v="v", options__validation_start=how).rmse["validation"]["x"]
        for how in ("continue", "measured", "model")
    }
    assert max(scores["continue"], scores["measured"]) < 1e-4 and scores["model"] > 1e-2


def test_the_fit_does_not_see_the_validation_data(table):
    table.loc[50:, "x"] += 1
    table.to_csv("rig.csv")
    found = fit()
    assert found.values["k"] == pytest.approx(3, rel=1e-4) and found.rmse["validation"]["x"] == pytest.approx(
        1, rel=1e-3
    )


def test_standard_errors_hold_for_coloured_noise(table):
    """Against the exact spread of least squares under the noise's true covariance."""
    plant = pycosim.FMU(fmu_of(SPRING), {"k": 3, "c": 0.4}, tolerance=1e-11)
    system, slopes = system_of({"p.f": "t.force"}, p=plant, t=blocks.Table("rig.csv")), []
    before = system.run(100, 0.1)["p.x"]
    for change in ({"k": 3 + 1e-5, "c": 0.4}, {"k": 3, "c": 0.4 + 1e-5}):
        plant.set_parameters(change)
        slopes.append((system.run(100, 0.1)["p.x"] - before) / 1e-5)
    solver = np.linalg.pinv(np.transpose(slopes))
    exact = np.sqrt(np.diag(solver @ toeplitz(1e-4 / (1 - 0.81) * 0.9 ** np.arange(len(table))) @ solver.T))
    errors = []
    for seed in range(15):
        noise = lfilter([0.01], [1, -0.9], np.random.default_rng(seed).normal(size=len(table)))
        table.assign(x=table["x"] + noise).to_csv("rig.csv")
        errors.append(list(fit(FIT.replace("validate_from = 0.5", ""), fit__k__guess=3).std.values()))
    # The formula for white noise would give less than half of it.
    assert np.mean(errors, axis=0) == pytest.approx(exact, rel=0.15)


def test_several_starts_escape_a_local_minimum():
    write("M.mo", "model M parameter Real k=1; input Real f; output Real x=sin(k*time); end M;")
    time = np.linspace(0, 10, 101)
    pd.DataFrame({"t": time, "force": 0, "x": np.sin(3 * time)}).to_csv("rig.csv", index=False)
    text = FIT.replace("c = { guess = 1 }", "").replace("guess = 1, min = 0", "guess = 7, min = 0, max = 8")
    assert abs(fit(text).values["k"] - 3) > 1
    assert fit(text, options__starts=20).values["k"] == pytest.approx(3)


def test_warnings_name_what_the_data_cannot_tell_and_bounds():
    pycosim.Scenario(EXPERIMENTS / "cascaded_tanks", overrides={"simulation.stop": 1500}).run().save(
        "data", report=False
    )
    found = pycosim.identify(
        {
            "model": {"model": "Tanks.Systems.CascadedTanks", "parameters": {"h1_start": 2, "h2_start": 2}},
            "data": {
                "file": "data/result.csv",
                "time": "time",
                "inputs": {"u": "pump.y"},
                "outputs": {"h1": "sensor.y[1]"},
            },
            "fit": {
                "a1": {"guess": 0.01},
                "A1": {"guess": 1},
                "k": {"guess": 0.05},
                "a2": {"guess": 0.01},
                "h1_offset": {"guess": 2, "min": 1},
            },
        }
    )
    assert sorted(warning[:40] for warning in found.warnings) == [
        "The data cannot tell a1, A1 and k apart:", "The data say nothing about a2. Hold it f", "h1_offset ended on its bound, min = 1, s",
    ]  # fmt: skip
    assert found.std["a1"] is None


def test_the_command_writes_what_a_scenario_can_use(table):
    assert "validation" in cli("identify", write("fit.toml", FIT), "--set", "fit.k.guess=2", "--out", "out")
    record = json.loads(Path("out/fit.json").read_text())
    assert (
        record["format_version"] == 1
        and record["parameters"]["k"]["std"] >= 0
        and record["rmse"]["estimation"]["x"] < 1e-4
    )
    assert {path.name for path in Path("out").iterdir()} == {"fit.json", "parameters.toml", "fit.png", "residuals.png"}
    scenario = write(
        "s.toml",
        'simulation = { stop = 1, step = 1 }\n[components.p]\nmodel = "M"\nsource = "M.mo"\nparameters_file = "out/parameters.toml"',
    )
    assert pycosim.Scenario(scenario).run().info["fmus"]["p"]["parameters"]["k"] == record["parameters"]["k"]["value"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("k = {", "kk = {", 'fit.toml:11: .*Did you mean "k"'),
        ("guess = 1, min", "guess = -1, min", "fit.toml:11: The guess for k"),
        ("guess = 1, min", "gues = 1, min", 'fit.toml:11: .*Did you mean "guess"'),
        ('"force"', '"forse"', 'fit.toml:7: .*Did you mean "force"'),
        ("x = 3", "x = 9", "fit.toml:8: .*no column 9"),
        ("x = 3", "y = 3", 'fit.toml:8: "y" is not an output'),
        ("0.5", "1.5", "fit.toml:9: validate_from is 1.5"),
    ],
)
def test_slips(table, old, new, cause):
    with refused(cause):
        fit(FIT.replace(old, new))


@pytest.mark.parametrize(
    ("name", "period", "four", "seven"),
    [("tank1.dat", 5, (0.669, 0.505), (0.287, 0.297)), ("tank2.dat", 4, (0.511, 0.306), (0.291, 0.198))],
)
def test_the_uppsala_baselines(measurements, name, period, four, seven):
    where = {"data.file": measurements / name, "data.period": period}
    rig = {f"fit.{term}.guess": 0 for term in ("h1_offset", "h2_offset", "w1")}
    for changes, baseline in (({}, four), (rig, seven)):
        found = pycosim.identify(EXPERIMENTS / "cascaded_tanks" / "uppsala.toml", where | changes)
        assert tuple(found.rmse["validation"].values()) == pytest.approx(baseline, abs=0.005)


def test_the_overflow_baseline(measurements):
    script = runpy.run_path(str(EXPERIMENTS / "cascaded_tanks" / "overflow.py"))
    chosen = {name: script["TERMS"][name] for name in ("linear2", "square1", "square2", "lag")}
    found = script["fit"](measurements / "dataBenchmark.csv", script["BASE"] | chosen, True)
    assert found.rmse["validation"]["y"] < 0.246


DRAIN = """model M parameter Real a=1, h_start=0; input Real q(unit="m3/s"); output Real h(unit="m", start=h_start, fixed=true);
equation der(h) = q - a*h; end M;"""


def drained(header="time,q,h", missing=0, **tables):
    rows = (f"{t},0,{np.exp(-0.1 * t) if t >= missing else ''}" for t in range(30))
    write("d.csv", "\n".join([header, *rows]))
    names = [name.partition(" ")[0] for name in header.split(",")]
    settings = {
        "model": {"model": "M", "source": str(write("M.mo", DRAIN))},
        "data": {"file": "d.csv", "inputs": {"q": 2}, "outputs": {"h": names[2]}},
        "fit": {"a": {"guess": 0.2}},
        "options": {"start": "measured"},
    }
    return pycosim.identify({name: table | tables.get(name, {}) for name, table in settings.items()})


def test_a_measured_start_waits_for_the_first_sample():
    found = drained(missing=5)
    assert found.values["a"] == pytest.approx(0.1, rel=1e-3) and "the 5 row(s) before" in found.warnings[0]


def test_a_columns_unit_is_understood_or_named():
    with refused("is in kg/h, and q is in m3/s"):
        drained("time,q [kg/h],h")
    with refused("is in V, and h is in m.*fit h_gain too"):
        drained("time,q,h [V]")
    assert not drained("time,q [kg/h],h", data={"units": {"q": "m3/s"}}).warnings
    assert 'does not know the unit "gpm"' in drained("time,q [gpm],h").warnings[0]
    assert "its name suggests cm" in drained("time,q,h_cm").warnings[0]
    assert drained("time [min],q,h").values["a"] == pytest.approx(0.1 / 60, rel=1e-3)


def test_a_signal_is_not_taken_for_the_time():
    with refused("Say when"):
        drained("x,q,h", data={"inputs": {"q": 1}})


def test_starts_differ_around_a_guess_of_zero():
    write("M.mo", "model M parameter Real a=0; output Real y=a^2*time; end M;")
    write("d.csv", "time,y\n0,0\n1,4\n2,8\n")
    tables = {"model": {"model": "M", "source": "M.mo"}, "data": {"file": "d.csv", "outputs": {"y": "y"}}}
    found = pycosim.identify({**tables, "fit": {"a": {"guess": 0.0}}, "options": {"starts": 5}})
    assert abs(found.values["a"]) == pytest.approx(2)


def test_a_dataframe_stands_in_for_a_file(table):
    import tomllib

    expected = fit().values
    tables = tomllib.loads(FIT)
    tables["data"]["file"] = table
    write("rig.csv", "")
    for found in (
        pycosim.identify(tables),
        pycosim.identify("fit.toml", data=table.reset_index()),
        fit(data__file=table),
    ):
        assert found.values == expected
    assert (found.save("out") / "fit.json").is_file()
    with refused("must be a pandas DataFrame"):
        pycosim.identify("fit.toml", data="rig.csv")
