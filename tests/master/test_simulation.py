"""Stepping a system from one's own loop."""

import gc
import time

import numpy as np
import pytest
from helpers import EXPERIMENTS, SPRING, TWO_TANK, fmu_of, refused, system_of

import pycosim
from pycosim import blocks

SAMPLED = """model M
  input Real u(start=0); input Integer gear(start=1); input Real w[2]; output Real y; output Real x(start=0, fixed=true);
  output Real held(start=0, fixed=true); output Boolean high; Real hidden;
equation
  y = gear*u + w[2]; der(x) = held - x; hidden = 2*x; high = x > 0.5;
  when sample(0, 0.5) then held = u; end when;
end M;"""


def as_bytes(result):
    return result.names, result.frame.reset_index().to_csv()


def noisy_loop(path, **options):
    return system_of(
        {"sensor.u": "m.x", "pid.measurement": "sensor.y", "pid.setpoint": "target.y", "m.f": "pid.u"},
        m=pycosim.FMU(path, **options),
        sensor=blocks.Sensor(0.01),
        pid=blocks.PID(3, 2, 0.1),
        target=blocks.Step(1, 0, 0.5),
    )


@pytest.mark.parametrize("executor", ["native", "python"])
@pytest.mark.parametrize("options", [{}, {"solver": "adaptive"}, {"isolate": True}, {"period": 0.3}])
def test_a_loop_of_steps_gives_the_bytes_of_a_run(executor, options):
    system = noisy_loop(fmu_of(SPRING), **options)
    whole = system.run(6, 0.1, executor=executor, record_every=7)
    with system.start(6, 0.1, executor=executor, record_every=7) as simulation:
        simulation.step(3)
        simulation.advance_to(1.5)
        simulation.result()
        while not simulation.finished:
            assert simulation["pid.measurement"] == simulation["sensor.y"]
            simulation.step()
    assert as_bytes(simulation.result()) == as_bytes(whole)
    assert simulation.result().info == whole.info


@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
def test_coupled_fmus_step_as_they_run(algorithm):
    overrides = {"simulation.algorithm": algorithm, "simulation.extrapolation": 2, "simulation.stop": 20}
    scenario = pycosim.Scenario(EXPERIMENTS / "split_plant", overrides=overrides)
    whole = scenario.run()
    with scenario.start() as simulation:
        while not simulation.finished:
            simulation.step()
    assert as_bytes(simulation.result()) == as_bytes(whole)
    assert simulation.result().metrics == whole.metrics


@pytest.mark.parametrize("options", [{}, {"solver": "adaptive"}, {"isolate": True}])
def test_setting_an_input_is_the_same_as_feeding_it(exporter, options):
    path = fmu_of(SAMPLED)
    times, values = np.arange(0, 3, 0.25), np.cos(np.arange(12)).tolist()
    source = blocks.Steps(times, values)
    fed = system_of(
        {"m.u": "source.y", "gain.u": "m.y"}, m=pycosim.FMU(path, **options), source=source, gain=blocks.Gain(2)
    )
    expected = fed.run(2.75, 0.25)
    with system_of({"gain.u": "m.y"}, m=pycosim.FMU(path, **options), gain=blocks.Gain(2)).start(
        step=0.25
    ) as simulation:
        for number, value in enumerate(values):
            simulation.advance_to(times[number])
            simulation.set("m.u", value)
            if number % 3 == 0:  # a read in between changes nothing
                assert simulation["gain.y"] == 2 * value
    result = simulation.result()
    for name in result.names:
        np.testing.assert_array_equal(result[name], expected[name], name)
    assert result.info["simulation"]["stop"] == 2.75


@pytest.mark.parametrize("fmi", [2, 3])
def test_any_variable_is_read_in_its_own_type(fmi):
    with system_of(m=fmu_of(SAMPLED, fmi=fmi)).start(step=0.5) as simulation:
        simulation.set("m.u", 1)
        simulation.set("m.gear", 3)
        simulation.set("m.w", [5, 6])
        simulation.set("m.w[2]", 7.0)
        simulation.step(4)
        assert simulation.time == 2
        assert simulation["m.y"] == 10
        assert simulation["m.w"].tolist() == [5, 7]
        assert simulation["m.hidden"] == pytest.approx(2 * (1 - np.exp(-2)), rel=1e-7)
        assert simulation["m.high"] is True
        assert type(simulation["m.gear"]) is int
    assert simulation["m.y"] == 10
    with refused("it was closed"):
        simulation["m.hidden"]


def test_what_cannot_be_done_is_refused_and_harms_nothing():
    system = noisy_loop(fmu_of(SPRING))
    with system.start(1, 0.1) as simulation:
        simulation.step()
        for action, message in [
            (lambda: simulation.set("m.f", 1.0), '"pid.u" feeds it'),
            (lambda: simulation.set("m.x", 1.0), "Only unconnected inputs and tunable parameters"),
            (lambda: simulation.set("m.x_start", 1.0), "cannot change during a run, because .*start"),
            (lambda: simulation.set("m.k", -1.0), "below its min"),
            (lambda: simulation.set("m.k", float("nan")), "finite number"),
            (lambda: simulation.set("m.kk", 1.0), 'Did you mean "m.k"'),
            (lambda: simulation.set("pid.u", 1.0), "it is an output"),
            (lambda: simulation.set("pid.kpp", 1.0), 'Did you mean "pid.kp"'),
            (lambda: simulation.set("pid.ti", -1.0), "above zero"),
            (lambda: simulation["m.nothing"], "is not a variable of m"),
            (lambda: simulation[3], "not a name"),
            (lambda: simulation.step(-1), "at least 0"),
            (lambda: simulation.step(10), "would pass its stop"),
            (lambda: simulation.advance_to(0.25), "nearest are 0.2 and 0.3"),
            (lambda: simulation.advance_to(0), "cannot go back"),
            (lambda: simulation.restore_state("state"), "what save_state returned"),
            (lambda: system["m"].set_parameters({"k": 1}), "set method of a Simulation"),
        ]:
            with refused(message):
                action()
        simulation.advance_to(1)
    assert as_bytes(simulation.result()) == as_bytes(system.run(1, 0.1))
    with refused("step is missing"):
        system.start()


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "1", [1.0, 2.0], None])
def test_a_bad_input_is_refused_on_the_fast_path_too(value):
    with system_of(m=fmu_of(SPRING)).start(step=0.1) as simulation:
        for _ in range(3):
            simulation.set("m.f", 1.0)
            simulation.step()
        with refused("m.f"):
            simulation.set("m.f", value)
        assert simulation["m.f"] == 1


def test_a_blocks_setting_changes_for_this_simulation_only():
    class Mine(pycosim.Block):
        outputs = ("y",)
        level = 1.0

        def output(self, t):
            return self.level

    system = system_of({"gain.u": "mine.y"}, mine=Mine(), gain=blocks.Gain(2), late=blocks.PRBS())
    with system.start(step=1) as simulation:
        simulation.step()
        simulation.set("mine.level", 4.0)
        simulation.set("gain.k", 10)
        assert (simulation["gain.y"], simulation["gain.k"]) == (40, 10)
        with refused("PRBS.bits cannot change during a run"):
            simulation.set("late.bits", 4)
        with refused("must be a number"):
            simulation.set("mine.level", float("nan"))
    assert simulation.result()["gain.y"].tolist() == [2, 40]
    assert simulation.result().info["changed"] == {"mine.level": 4, "gain.k": 10}
    assert system.run(1, 1)["gain.y"].tolist() == [2, 2]


def test_only_what_follows_a_value_is_called_again():
    class Counting(pycosim.Block):
        inputs = ("u",)
        outputs = ("y",)
        calls = 0

        def output(self, t, u):
            self.calls += 1
            return u

    system = system_of(
        {"state.u": "m.x", "direct.u": "m.y"},
        m=fmu_of(SAMPLED.replace("when sample(0, 0.5) then held = u; end when;", "der(held) = u;")),
        state=Counting(),
        direct=Counting(),
    )
    with system.start(step=1) as simulation:
        simulation.set("m.u", 2.0)
        assert simulation["direct.y"] == 2
        assert (system["state"].calls, system["direct"].calls) == (1, 2)


def test_the_memory_is_bounded_by_keep_last():
    import tracemalloc

    system = system_of(m=fmu_of(SPRING))
    with system.start(step=0.01, keep_last=50) as simulation:
        simulation.set("m.f", 1.0)
        tracemalloc.start()
        simulation.step(400_000)  # 13 MB of rows
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        result = simulation.result()
    assert peak < 4e6
    np.testing.assert_array_equal(result.time, np.arange(399_951, 400_001) * 0.01)


def test_rows_outgrow_the_buffer_when_there_is_no_stop():
    system = system_of(m=pycosim.FMU(fmu_of(SPRING), {"f": 1}))
    with system.start(step=0.01, record_every=2) as simulation:
        for _ in range(150_001):
            simulation.step()
    np.testing.assert_array_equal(simulation.result().frame, system.run(1500.01, 0.01, record_every=2).frame)


def test_a_metric_has_no_value_without_its_rows():
    with pycosim.Scenario(TWO_TANK, "pid").start(stop=None, keep_last=10) as simulation:
        simulation.step(100)
        result = simulation.result()
    assert result.metrics == {"iae": None, "highest_h1": None, "final_h2": result["plant.h2"][-1]}
    assert "keep_last" in result.info["warnings"][0]


@pytest.mark.parametrize("executor", ["native", "python"])
def test_a_limit_or_a_failure_ends_it_with_the_rows_of_a_run(executor):
    system = system_of(m=pycosim.FMU(fmu_of(SPRING), {"f": 1}))
    system.limit("m.x", max=0.3)
    with pytest.raises(pycosim.RunError) as whole:
        system.run(5, 0.1, executor=executor)
    with system.start(step=0.1, executor=executor) as simulation:
        saved = simulation.save_state()
        with pytest.raises(pycosim.RunError, match="above its max") as stepped:
            while True:
                simulation.step()
        assert as_bytes(stepped.value.result) == as_bytes(whole.value.result)
        assert simulation.finished and simulation.result().info["status"] == "limit"
        with pytest.raises(pycosim.RunError, match="cannot go on"):
            simulation.step()
        simulation.restore_state(saved)
        simulation.set("m.f", 0.1)
        simulation.step(50)
        assert simulation.result().info["status"] == "ok"
        assert simulation.result().info["violations"] == []


@pytest.mark.parametrize("end", [0.45, 0.5])
def test_a_model_may_end_it(exporter, end):
    system = system_of(
        m=fmu_of(
            f'model M output Real x(start=0, fixed=true); equation der(x) = 1; when time >= {end} then terminate("full"); end when; end M;'
        )
    )
    with system.start(2, 0.1) as simulation:
        while not simulation.finished:
            simulation.step()
    assert simulation.result().info["status"] == "ended"
    assert as_bytes(simulation.result()) == as_bytes(system.run(2, 0.1))


def test_a_later_run_takes_the_blocks_and_a_dropped_simulation_frees_them():
    system = noisy_loop(fmu_of(SPRING))
    first = system.start(step=0.1)
    first.step(5)
    system.run(1, 0.1)
    with refused("a later run has taken its blocks"):
        first.step()
    assert len(first.result().time) == 6
    system.start(step=0.1).step()
    gc.collect()
    system["m"].set_parameters({"k": 1})


class FakeClock:
    def __init__(self, monkeypatch):
        self.now = 100.0
        monkeypatch.setattr(time, "perf_counter", lambda: self.now)
        monkeypatch.setattr(time, "sleep", lambda seconds: self.pass_(seconds + 0.003))  # each sleep is too long

    def pass_(self, seconds):
        self.now += seconds


def test_real_time_does_not_drift_and_reports_late_steps(monkeypatch):
    class Slow(pycosim.Block):
        outputs = ("y",)

        def output(self, t):
            return clock.now

        def update(self, t):
            clock.pass_(1.2 if t == 50 else 0.01)

    system = system_of(slow=Slow())
    clock = FakeClock(monkeypatch)
    result = system.run(200, 1, realtime=2)
    delays = result["slow.y"] - result["slow.y"][0] - result.time / 2
    assert delays.min() >= 0 and delays[-1] == pytest.approx(0.003)
    assert result.info["realtime"] == {
        "factor": 2,
        "late_steps": 2,
        "worst_delay": pytest.approx(0.703),
        "late_at": [51, 52],
    }
    assert result.info["warnings"][0].startswith("2 step(s) came late, first at t = 51 s")
    with system.start(step=1, realtime=1) as simulation:
        began = clock.now
        for _ in range(10):
            simulation.step()
        assert clock.now - began == pytest.approx(10.003)
    with refused("realtime is 0"):
        system.run(1, 1, realtime=0)
