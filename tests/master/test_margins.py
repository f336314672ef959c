"""Margins are held against python-control, and against runs at the gain at which they predict instability."""

import json
import math
import os
import random
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import TWO_TANK, altered, cli, fmu_of, refused, replacing_in, system_of

import pycosim
from pycosim.blocks import PID, Constant, Delay, Gain, Noise, Saturation, Sensor, Step, Sum

s = control.tf("s")


class Linear(pycosim.Block):
    """A discrete python-control system."""

    inputs, outputs = ("u",), ("y",)

    def __init__(self, system):
        system = control.ss(system)
        self.a, self.b, self.c, self.d = system.A, system.B[:, 0], system.C[0], system.D.item()
        self.feedthrough = None if self.d else ()

    def reset(self, period, rng):
        self.x = np.zeros(len(self.a))

    def output(self, t, u=0.0):
        return float(self.c @ self.x + self.d * u)

    def update(self, t, u):
        self.x = self.a @ self.x + self.b * u


class Static(pycosim.Block):
    inputs, outputs = ("u",), ("y",)

    def __init__(self, function):
        self.function = function

    def output(self, t, u):
        return self.function(u)


def sampled(system, period, method="zoh"):
    return control.c2d(control.ss(system), period, method) if len(control.poles(system)) else system


def loop_of(plant, controller, after=None, before=None, target=None):
    """`after` stands between the controller and the plant, and `before` between the plant and the controller."""
    return system_of(
        {
            "error.u1": "target.y",
            "error.u2": "before.y",
            "controller.u": "error.y",
            "after.u": "controller.y",
            "plant.u": "after.y",
            "before.u": "plant.y",
        },
        target=target or Constant(1),
        error=Sum("+-"),
        controller=controller,
        plant=plant,
        after=after or Gain(1),
        before=before or Gain(1),
    )


def lag_loop(gain=2.0, **options):
    plant = Linear(sampled(1 / (s + 1) ** 3, 0.1))
    return loop_of(plant, Linear(sampled(gain * (1 + 1 / (4 * s)), 0.1)), **options)


def assert_agrees(margins, response, period):
    """`response` gives L at frequencies."""
    assert (margins.status, margins.warnings) == ("ok", [])
    np.testing.assert_allclose(margins.loop, response(margins.frequencies), rtol=0.01)
    grid = np.geomspace(1e-4, math.pi / period * (1 - 1e-9), 6000)
    grid = np.union1d(grid, np.linspace(4.9, 5.1, 2000) if grid[-1] > 5.1 else [])  # where the resonances are
    gains, phases, *_, crossovers, _ = control.stability_margins(control.frd(response(grid), grid), returnall=True)
    ends = response(np.array([1e-9, math.pi / period]))
    gains = [*gains, *(-1 / end.real for end in ends if -1e3 < end.real < -1e-12 and abs(end.imag) < 1e-4)]
    assert margins.gain == pytest.approx(min(gains, key=lambda gain: abs(math.log(gain)), default=math.inf), rel=0.01)
    assert margins.phase == pytest.approx(min(phases, key=abs, default=math.inf), abs=0.5)
    delay = min(np.radians(np.mod(phases, 360)) / crossovers, default=math.inf)
    assert margins.delay == pytest.approx(delay, rel=0.01)
    assert margins.peak_sensitivity == pytest.approx(np.abs(1 / (1 + response(grid))).max(), rel=0.01)


def response_of(period, *systems, dead_time=0.0):
    def response(frequencies):
        z = np.exp(1j * frequencies * period)
        return np.prod([system(z) for system in systems], axis=0) * np.exp(-1j * frequencies * dead_time)

    return response


LOOPS = {  # the plant, the controller, the period, and the dead time
    "three lags": (1 / (s + 1) ** 3, 2 + 0.5 / s, 0.1, 0),
    "one lag, whose phase crosses only at Nyquist's frequency": (1 / (s + 1), 3 + 0 * s, 0.1, 0),
    "a weak loop": (1 / (s + 1) ** 3, 0.2 + 0 * s, 0.1, 0),
    "an integrator": (1 / (s * (s + 1)), 0.5 + 0 * s, 0.05, 0),
    "two integrators": (1 / s**2, (3 * s + 1) / (0.3 * s + 1) / 3, 0.02, 0),
    "an unstable plant": (1 / (s - 1), 2.5 + 0 * s, 0.05, 0),
    "an unstable plant with a dead time": (1 / (s - 1), 2 + 0.3 / s, 0.02, 0.2),
    "conditionally stable": ((s + 1) ** 2 / s**3 / (0.02 * s + 1), 3 + 0 * s, 0.01, 0),
    "a long dead time": (1 / (s + 1), 0.2 + 0.02 / s, 0.1, 20),
    "a resonance with three crossovers": (25 / (s**2 + 0.2 * s + 25), 0.1 + 0.1 / s, 0.02, 0),
    "a zero on the right": ((1 - 2 * s) / (s + 1) ** 2, 0.4 + 0.15 / s, 0.1, 0),
    "two degrees from instability": (1 / (s + 1) ** 3, 6.6 + 0 * s, 0.1, 0),
    "a resonance that is hardly damped": (1 / (s + 1) - 0.1 / (s**2 + 0.04 * s + 25), 2 + 2 / s, 0.1, 0),
    "a slow integral": (1 / (s + 1) ** 2, 3 + 0.01 / s, 0.1, 0),
}


@pytest.mark.parametrize("name", LOOPS)
def test_linear_loops_agree_with_python_control(name):
    plant, controller, period, dead_time = LOOPS[name]
    plant = sampled(plant, period)
    controller = sampled(control.minreal(controller, verbose=False), period, "tustin")
    delay = Delay(dead_time) if dead_time else None
    system = loop_of(Linear(plant), Linear(controller), after=delay, target=Constant(0))
    margins = system.margins("plant.u", at=0, step=period)
    assert_agrees(margins, response_of(period, plant, controller, dead_time=dead_time), period)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.getenv("PYCOSIM_TEST_LOOPS", "12"))))
def test_random_loops_agree_or_are_called_unstable(seed):
    rng = np.random.default_rng(seed)
    plant = 1 / (s * rng.uniform(0.5, 5) + rng.choice([1, 1, 0, -0.3]))
    for _ in range(rng.integers(3)):
        plant = plant / (s * 10 ** rng.uniform(-1.3, 0.3) + 1)
    period = rng.choice([0.05, 0.1, 0.25])
    plant = sampled(plant, period)
    controller = sampled(10 ** rng.uniform(-0.5, 1) * (1 + 1 / (s * 10 ** rng.uniform(0, 1.5))), period, "tustin")
    margins = loop_of(Linear(plant), Linear(controller), target=Constant(0)).margins("plant.u", at=0, step=period)
    if np.abs(control.poles(control.feedback(plant * controller))).max() < 1:
        assert_agrees(margins, response_of(period, plant, controller), period)
    else:
        assert margins.status == "unstable"


def test_every_input_of_a_single_loop_and_either_executor_give_the_same_margins():
    system = lag_loop()
    first = system.margins("plant.u", at=100, step=0.1)
    for name in ("controller.u", "error.u2", "before.u"):
        assert system.margins(name, at=100, step=0.1).phase == pytest.approx(first.phase, abs=1e-3)
    assert np.array_equal(system.margins("plant.u", at=100, step=0.1, executor="python").loop, first.loop)


def test_later_setpoints_and_limits_do_not_count_and_the_system_runs_as_before():
    system = lag_loop(target=Step(time=101, before=1, after=50))
    system.limit("plant.u", max=1000)
    before = system.run(110, 0.1)["plant.y"]
    margins = system.margins("plant.u", at=100, step=0.1)
    assert (margins.status, margins.phase) == ("ok", pytest.approx(lag_loop().margins("plant.u", 100, 0.1).phase))
    assert np.array_equal(system.run(110, 0.1)["plant.y"], before)


LAGS = """model M input Real u; output Real y(start=0, fixed=true); Real x(start=0, fixed=true);
equation der(x) = u - x; 2*der(y) = x - y; end M;"""
LAGS_PLANT = 1 / (s + 1) / (2 * s + 1)


@pytest.mark.parametrize("name", ["plant.u", "before.u", "controller.u"])
def test_a_slow_controller_gives_the_margins_of_its_own_period(name):
    controller = sampled(2 + 0.5 / s, 0.5, "tustin")
    system = loop_of(pycosim.FMU(fmu_of(LAGS)), Linear(controller))
    system["controller"].period = 0.5
    margins = system.margins(name, at=60.2, step=0.1)
    assert_agrees(margins, response_of(0.5, sampled(LAGS_PLANT, 0.5), controller), 0.5)


def test_an_fmu_that_samples_by_its_own_clock_is_found_out():
    text = """model M input Real u; output Real y(start=0, fixed=true);
    equation when sample(0.25, 1) then y = 2*u; end when; end M;"""
    system = loop_of(pycosim.FMU(fmu_of(LAGS)), pycosim.FMU(fmu_of(text)))
    margins = system.margins("plant.u", at=60, step=0.125)
    assert_agrees(margins, response_of(1, sampled(LAGS_PLANT, 1), control.tf(2, 1)), 1)


@pytest.mark.parametrize("outer_period", [0.5, 1.3, 20])
def test_an_inner_loop_under_a_slow_outer_one_is_near_the_gain_at_which_it_fails(outer_period):
    def cascade(factor):
        system = system_of(
            {"plant.u": "k.y", "k.u": "inner.u", "inner.measurement": "plant.x", "inner.setpoint": "outer.u"}
            | {"outer.measurement": "plant.y", "outer.setpoint": "target.y"},
            plant=pycosim.FMU(fmu_of(LAGS)),
            k=Gain(factor),
            inner=PID(kp=5),
            outer=PID(kp=0.3, ti=3 * outer_period + 3),
            target=Constant(1),
        )
        system["outer"].period = outer_period
        return system

    margins = cascade(1).margins("plant.u", at=60, step=0.1)
    assert ("outer held" if outer_period == 20 else "approximate") in margins.warnings[-1]
    assert np.ptp(cascade(0.98 * margins.gain).run(199, 0.1)["plant.u"][-4:]) < 1e-2
    assert np.ptp(cascade(1.02 * margins.gain).run(199, 0.1)["plant.u"][-4:]) > 1e3


def test_an_echo_after_a_delay_longer_than_the_run_is_seen():
    plant = sampled(1 / (s + 1), 0.1)
    connections = {"sum.u1": "plant.y", "echo.u": "plant.y", "weak.u": "echo.y", "sum.u2": "weak.y", "k.u": "sum.y"}
    system = system_of(
        connections | {"plant.u": "k.y"}, plant=Linear(plant), echo=Delay(150), weak=Gain(2), sum=Sum("++"), k=Gain(-3)
    )
    assert system.margins("plant.u", at=0, step=0.1).status == "unstable"


def test_a_loop_whose_gain_never_falls_below_one_bears_no_delay():
    system = loop_of(Linear(sampled((s + 2) / (s + 1), 0.1)), Linear(sampled(2 + 1 / s, 0.1)))
    margins = system.margins("plant.u", at=50, step=0.1)
    assert (margins.status, margins.delay) == ("ok", 0)


def test_tiny_signals_at_rest_at_zero():
    margins = lag_loop(after=Saturation(-1e-8, 1e-8), target=Constant(0)).margins("plant.u", at=0, step=0.1)
    assert margins.gain == pytest.approx(lag_loop().margins("plant.u", at=100, step=0.1).gain, rel=1e-3)


PI_FMU = """model M parameter Real k = 1; input Real u; output Real y; Real i(start=0, fixed=true);
equation der(i) = 1 - u; y = k*(3*(1 - u) + i); end M;"""


@pytest.mark.parametrize("name", ["plant.u", "pi.u"])
@pytest.mark.parametrize(
    ("algorithm", "order"), [("jacobi", 0), ("jacobi", 1), ("gauss-seidel", 0), ("gauss-seidel", 2), ("iterative", 1)]
)
def test_a_loop_of_fmus_fails_at_the_gain_margin_under_each_coupling(algorithm, order, name):
    def loop(factor):
        text = LAGS.replace("der(x) = u - x;", "der(v) = u - v; der(x) = v - x;").replace("equ", "Real v; equ")
        plant = pycosim.FMU(fmu_of(text))
        return system_of(
            {"plant.u": "pi.y", "pi.u": "plant.y"}, plant=plant, pi=pycosim.FMU(fmu_of(PI_FMU), {"k": factor})
        )

    def growth(factor):
        error = loop(factor).run(400, 0.25, algorithm=algorithm, extrapolation=order)["plant.y"] - 1
        return np.abs(error[-200:]).max() / np.abs(error[200:400]).max()

    margins = loop(1).margins(name, at=200, step=0.25, algorithm=algorithm, extrapolation=order)
    assert margins.status == "ok"
    assert growth(0.995 * margins.gain) < 1 < growth(1.005 * margins.gain)


def test_an_fmu_that_cannot_save_its_state_gives_the_same_margins():
    path = fmu_of(LAGS)
    unable = replacing_in("modelDescription.xml", 'canGetAndSetFMUstate="true"', 'canGetAndSetFMUstate="false"')
    able, replayed = (
        loop_of(pycosim.FMU(each), Gain(3)).margins("plant.u", at=40, step=0.1)
        for each in (path, altered(path, unable))
    )
    assert replayed.status == "ok"
    assert np.array_equal(replayed.loop, able.loop)


def test_the_two_tanks_agree_with_their_linearisation(exporter):
    margins = pycosim.Scenario(TWO_TANK).margins("plant.u", at=1500)
    plant = pycosim.Dynamics("Tanks.Systems.TwoTank").select(outputs=["h2"])
    linear = control.c2d(plant.linearize(plant.steady_state({"h2": 0.15})).to_control(), 0.1)
    assert_agrees(margins, response_of(0.1, linear, sampled(1125 * (1 + 1 / (200 * s)), 0.1, "tustin")), 0.1)
    gain, phase, *_ = control.margin(margins.to_control())
    assert (gain, phase) == pytest.approx((margins.gain, margins.phase), rel=1e-3)


class UnseededNoise(pycosim.Block):
    inputs, outputs = ("u",), ("y",)

    def output(self, t, u):
        return u + random.gauss(0, 0.3)


def hidden_instability():
    z = control.tf([1, 0], 1, 0.1)
    return loop_of(Linear(0.1 / (z - 1.01)), Linear((z - 1.01) / (z - 0.9)), target=Constant(0))


WITHOUT_MARGINS = {
    "too high a gain": (lambda: lag_loop(8, target=Constant(0)), "unstable", "grows"),
    "a gain just too high": (
        lambda: loop_of(Linear(sampled(1 / (s + 1) ** 3, 0.1)), Gain(7.05)),
        "unstable",
        "unstable",
    ),
    "the wrong sign of a slow integral": (
        lambda: loop_of(Linear(sampled(1 / (s + 1), 0.1)), Linear(sampled(5 - 0.005 / s, 0.1))),
        "unstable",
        "unstable",
    ),
    "a slow oscillation that grows": (
        lambda: loop_of(
            Linear(sampled((s**2 - 1e-3 * s + 2.5e-5) / (s**2 + 1e-3 * s + 2.5e-5) / (0.5 * s + 1), 0.1)),
            Linear(sampled(1 + 2 / s, 0.1)),
            target=Constant(0),
        ),
        "unstable",
        "unstable",
    ),
    "a cancelled unstable pole": (hidden_instability, "unstable", "grows"),
    "instability that a limit holds": (lambda: lag_loop(12, after=Saturation(0, 3)), "unstable", "limit cycle"),
    "a relay": (lambda: lag_loop(after=Static(lambda u: 2.0 * (u > 1))), "unstable", "limit cycle"),
    "a limit": (lambda: lag_loop(after=Saturation(0, 0.5)), "on a limit", "after.y is at 0.5"),
    "a user's limit": (lambda: lag_loop(after=Static(lambda u: min(u, 0.5))), "on a limit", "nothing comes back"),
    "a kink": (
        lambda: lag_loop(after=Static(lambda u: u if u > 0 else 0.3 * u), target=Constant(0)),
        "nonlinear",
        "too nonlinear",
    ),
    "a coarse quantiser": (lambda: lag_loop(before=Sensor(resolution=0.02)), "nonlinear", "size of a step"),
    "noise into a limit": (lambda: lag_loop(before=Sensor(noise=0.3), after=Saturation(0, 2)), "noisy", "into a limit"),
    "noise that does not repeat": (lambda: lag_loop(before=UnseededNoise()), "noisy", "does not repeat"),
}


@pytest.mark.parametrize("name", WITHOUT_MARGINS)
def test_it_says_why_there_are_no_margins(name, caplog):
    make, status, words = WITHOUT_MARGINS[name]
    margins = make().margins("plant.u", at=100, step=0.1)
    assert margins.status == status
    assert words in margins.warnings[0]
    assert margins.warnings[0] in caplog.text
    assert np.isnan([margins.gain, margins.phase, margins.delay, margins.peak_sensitivity]).all()
    with refused("No frequency response could be measured"):
        margins.plot()


def test_a_linear_loop_in_a_transient_has_its_margins_and_a_warning():
    margins = lag_loop().margins("plant.u", at=3, step=0.1)
    assert margins.status == "not at rest"
    assert margins.phase == pytest.approx(lag_loop().margins("plant.u", at=100, step=0.1).phase, abs=0.01)


@pytest.mark.parametrize("is_source", [False, True])
def test_noise_that_meets_no_limit_leaves_the_margins_as_they_are(is_source):
    system = lag_loop(before=Sum("++") if is_source else Sensor(noise=0.05))
    if is_source:
        system.internal.connections[-1] = system.internal.connections[-1]._replace(target="before.u1")
        system.add("noise", Noise(std=0.05))
        system.connect("noise.y", "before.u2")
    margins = system.margins("plant.u", at=100, step=0.1)
    assert margins.status == "ok"
    assert margins.gain == pytest.approx(lag_loop().margins("plant.u", at=100, step=0.1).gain, rel=1e-3)


def test_a_fine_quantiser_is_passed_with_a_larger_step():
    margins = lag_loop(before=Sensor(resolution=1e-4)).margins("plant.u", at=100, step=0.1)
    exact = lag_loop().margins("plant.u", at=100, step=0.1)
    assert (margins.gain, margins.phase) == pytest.approx((exact.gain, exact.phase), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ({"loop": "plant.uu"}, "plant.uu.*not an input"),
        ({"loop": "plant.y"}, "not an input"),
        ({"loop": "error.u1"}, "No loop passes"),
        ({"loop": 3}, "name of an input"),
        ({"at": 0.25}, "does not divide"),
        ({"at": -1}, "starts at t = 0"),
        ({"at": math.nan}, "at is nan"),
        ({"size": 0}, "above zero"),
        ({"duration": -1}, "above zero"),
    ],
)
def test_bad_arguments_are_refused(arguments, pattern):
    with refused(pattern):
        lag_loop().margins(**{"loop": "plant.u", "at": 10, "step": 0.1} | arguments)


def test_a_duration_that_is_too_short_gives_no_figure():
    margins = lag_loop().margins("plant.u", at=100, step=0.1, duration=8)
    assert (margins.status, "longer duration" in margins.warnings[0]) == ("failed", True)


def test_the_command_writes_the_figures_and_the_plots():
    output = cli("margins", TWO_TANK, "--loop", "plant.u", "--at", 150, "--out", "m")
    stored = json.loads(Path("m/margins.json").read_text())
    margins = pycosim.Scenario(TWO_TANK).margins("plant.u", at=150)
    assert [stored[name] for name in ("gain", "phase", "delay")] == [margins.gain, margins.phase, margins.delay]
    assert "phase margin" in output
    assert sorted(name for name in os.listdir("m") if name[0] != ".") == ["margins.json", "margins.png", "report.html"]

    assert "on a limit" in cli("margins", TWO_TANK, "--loop", "plant.u", "--at", 30, "--out", "m", status=1)
    assert not os.path.exists("m/margins.png")

    pycosim.Scenario(TWO_TANK).run().save("run")
    assert "report.html: would be replaced" in cli("margins", TWO_TANK, "--loop", "plant.u", "--out", "run", status=2)


def test_margins_as_metrics_reach_the_result_its_folder_and_its_report():
    kinds = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity")
    metrics = {f"metrics.{kind}": {"kind": kind, "signal": "plant.u", "at": 150} for kind in kinds}
    scenario = pycosim.Scenario(TWO_TANK, overrides=metrics)
    result = scenario.run()
    margins = scenario.margins("plant.u", at=150)
    expected = [margins.gain, margins.phase, margins.delay, margins.peak_sensitivity]
    assert [result.metrics[kind] for kind in kinds] == expected
    assert np.array_equal(result["plant.h2"], pycosim.Scenario(TWO_TANK).run()["plant.h2"])
    folder = result.save("run")
    assert np.array_equal(pycosim.Result.load(folder).internal.record.margins[0].response, margins.loop)
    assert "Bode and Nyquist" in (folder / "report.html").read_text()

    early = pycosim.Scenario(TWO_TANK, overrides=metrics | {"metrics.gain_margin.at": 30}).run()
    assert (early.metrics["gain_margin"], early.metrics["phase_margin"]) == (None, margins.phase)
    assert "on a limit" in early.info["warnings"][0]


@pytest.mark.parametrize(
    ("metric", "pattern"),
    [
        ({"kind": "phase_margin", "signal": "plant.h2"}, "not an input"),
        ({"kind": "phase_margin", "signal": "plant.u", "start": 5}, "takes no start"),
        ({"kind": "phase_margin", "signal": "pid.setpoint"}, "No loop passes"),
        ({"kind": "max", "signal": "plant.u", "at": 5}, "takes no at"),
        ({"kind": "phase_margins", "signal": "plant.u"}, "phase_margin"),
    ],
)
def test_a_bad_margin_metric_is_refused(metric, pattern):
    with refused(pattern):
        pycosim.Scenario(TWO_TANK, overrides={"metrics.m": metric}).run()


def test_cvode_adds_no_phase_lead():
    own = pycosim.Scenario(TWO_TANK).margins("plant.u", at=150)
    scenario = pycosim.Scenario(TWO_TANK, overrides={"components.plant.solver": "cvode"})
    before = scenario.run()
    margins = scenario.margins("plant.u", at=150)
    assert (margins.status, margins.warnings) == ("ok", [])
    assert (margins.gain, margins.phase) == pytest.approx((own.gain, own.phase), rel=0.005)
    assert scenario.run().frame.equals(before.frame)  # the tighter tolerance was for the margins alone
