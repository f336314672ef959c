"""Saving a state, restoring it, and going on from it in a later run."""

import collections
import dataclasses
import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from helpers import EXPERIMENTS, SPRING, TWO_TANK, altered, cli, fmu_of, refused, replacing_in, system_of, write

import pycosim
from pycosim import blocks

BOUNCING = """model M
  input Real u(start=0); output Real h(start=1, fixed=true); Real v(start=0, fixed=true);
  output Real late; output Real held(start=0, fixed=true);
equation
  der(h) = v; der(v) = u - 9.81; late = delay(h, 0.35);
  when h < 0 then reinit(v, -0.95*pre(v)); end when;
  when sample(0, 0.2) then held = pre(held) + u; end when;
end M;"""


def assert_tail_of(whole, part):
    assert part.names == whole.names and len(part.time) > 1
    np.testing.assert_array_equal(part.frame.reset_index(), whole.frame.reset_index()[-len(part.time) :])


def assert_repeats(start, middle, end):
    """Also after a detour, and in another simulation."""
    with start() as simulation:
        simulation.advance_to(middle)
        saved = simulation.save_state()
        simulation.advance_to(end)
        first = simulation.result()
        late = simulation.save_state()
        simulation.restore_state(saved)
        assert simulation.time == saved.time == simulation.result().time[-1]
        simulation.advance_to(end)
        assert simulation.result().frame.equals(first.frame)
        simulation.restore_state(saved)
        simulation.restore_state(late)
        assert simulation.result().frame.equals(first.frame)
    with start() as other:
        other.restore_state(saved)
        other.advance_to(end)
        assert other.result().frame.equals(first.frame)
    return first


@pytest.mark.parametrize("options", [{}, {"solver": "adaptive"}, {"solver": "rk4"}, {"isolate": True}, {"period": 0.3}])
def test_a_restored_run_repeats_exactly(exporter, options):
    system = system_of({"m.u": "noise.y"}, m=pycosim.FMU(fmu_of(BOUNCING), **options), noise=blocks.Noise(0.5))
    whole = system.run(3, 0.1)
    assert assert_repeats(lambda: system.start(step=0.1), 1, 3).frame.equals(whole.frame)
    folder = system.run(1, 0.1, save_state=True).save("first", report=False)
    assert_tail_of(whole, system.run(3, 0.1, start_from=folder))


@pytest.mark.parametrize("has_compiler", [True, False])
def test_cvode_repeats_too(has_compiler, monkeypatch):
    if not has_compiler:
        monkeypatch.setattr("pycosim.fmi.isolated.native_solver", lambda: None)
    system = system_of({"m.u": "noise.y"}, m=pycosim.FMU(fmu_of(BOUNCING), solver="cvode"), noise=blocks.Noise(0.5))
    assert_repeats(lambda: system.start(step=0.1), 1, 2)


@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
def test_the_couplings_history_is_part_of_the_state(algorithm):
    def scenario(stop):
        overrides = {"simulation": {"algorithm": algorithm, "extrapolation": 2, "stop": stop}, "metrics": {}}
        return pycosim.Scenario(EXPERIMENTS / "split_plant", overrides=overrides)

    whole = scenario(20).run()
    assert assert_repeats(scenario(20).start, 10, 20).frame.equals(whole.frame)
    assert_tail_of(whole, scenario(20).run(start_from=scenario(10).run(save_state=True)))


def built_in_systems():
    model = pycosim.Dynamics("M", source=write("M.mo", SPRING))
    path = fmu_of(SPRING)
    filtering = {"measured": ["x"], "measurement_std": 0.01, "process_std": 0.01, "start_std": 0.1}
    target = blocks.SmoothStep(2, after=0.5)
    for observer in (
        blocks.ExtendedKalmanFilter(model, **filtering),
        blocks.UnscentedKalmanFilter(model, **filtering),
        blocks.MovingHorizonEstimator(model, horizon=3, **filtering),
        blocks.DecentralizedKalmanFilter(model, anchors=["x"], relinearize_every=3, **filtering),
        blocks.HighGainObserver(model, ["x"], theta=3),
        blocks.ResidualAlarm(model, ["x"], 0.005, 2),
    ):
        links = {"late.u": "bits.y", "m.f": "late.y", "sensor.u": "m.x", "o.x": "sensor.y", "o.f": "late.y"}
        yield system_of(
            links,
            m=path,
            o=observer,
            bits=blocks.PRBS(random_amplitude=True),
            late=blocks.Delay(0.3),
            sensor=blocks.Sensor(0.01),
        )
    states = {"c.x": "m.x", "c.v": "m.v", "m.f": "c.f"}
    yield system_of(states, m=path, c=blocks.NMPC(model, ["x"], r_move=0.1, preview=target))
    yield system_of(states, m=path, c=blocks.TrackingLQR(model, ["x"], target, 1, 1, 1, window=6, replan_every=4))
    yield system_of(
        states | {"c.x_ref": "r.y"}, m=path, r=target, c=blocks.StateFeedback(model, {"x": 0.5}, q=1, r=1, q_integral=1)
    )
    for controller in (blocks.PID(2, 1, 0.2, tf=0.1), blocks.MFAC([[0.5]])):
        yield system_of({"c.setpoint": "r.y", "c.measurement": "m.x", "m.f": "c.u"}, m=path, r=target, c=controller)


@pytest.mark.slow
def test_every_built_in_block_with_a_state_goes_on_exactly():
    for system, later in zip(built_in_systems(), built_in_systems(), strict=True):
        whole = system.run(2, 0.1)
        assert assert_repeats(lambda system=system: system.start(step=0.1), 0.8, 2).frame.equals(whole.frame)
        part = later.run(2, 0.1, start_from=system.run(0.8, 0.1, save_state=True))
        assert_tail_of(whole, part)
        assert part.info["blocks"] == whole.info["blocks"]


@dataclasses.dataclass
class Sums:
    total: float = 0.0


class Mine(pycosim.Block):
    outputs = ("y",)

    def __init__(self, gain=1.0, log=None):
        self.gain = gain
        self.log = [] if log is None else log
        self.shape = lambda x: x / 2
        self.inner = blocks.PID(gain, 1)

    def reset(self, period, rng):
        self.rng, self.dice, self.inner_rng = rng, random.Random(1), np.random.default_rng(5)
        self.window, self.sums, self.table = collections.deque(maxlen=3), Sums(), {"gain": self.gain, "count": 0}
        self.array = np.zeros(2)
        self.inner.reset(period, rng)

    def output(self, t):
        parts = sum(self.window) + self.sums.total + self.array[1] + self.table["count"] * self.table["gain"]
        return self.gain * self.shape(parts) + getattr(self, "late", Sums()).total + self.inner.output(t, 1.0, 0.0)

    def update(self, t):
        self.window.append(self.rng.normal() + self.dice.random() + self.inner_rng.normal())
        self.sums.total += 1
        self.table["count"] += 1
        self.array += self.window[-1]
        self.inner.update(t, 1.0, 0.0)
        self.log.append(t)
        if t >= 2:
            self.late = Sums(t)


def test_a_users_block_needs_no_code_to_save_its_state():
    log = []
    system = system_of(mine=Mine(log=log))
    with system.start(step=1) as simulation:
        simulation.step()
        saved = simulation.save_state()
        simulation.step(5)
        first = simulation.result()
        simulation.restore_state(saved)
        assert log == [0] and system["mine"].log is log and not hasattr(system["mine"], "late")
        simulation.step(5)
        assert simulation.result().frame.equals(first.frame)
    stored = system_of(mine=Mine()).run(4, 1, save_state=True)
    assert_tail_of(first, system_of(mine=Mine()).run(6, 1, start_from=stored))


def test_a_state_goes_into_a_block_with_other_settings():
    stored = system_of(mine=Mine(gain=1)).run(4, 1, save_state=True)
    system = system_of(mine=Mine(gain=3))
    system.run(5, 1, start_from=stored)
    mine = system["mine"]
    assert (mine.gain, mine.inner.kp, mine.table, mine.sums) == (3, 3, {"gain": 3, "count": 5}, Sums(5))


def test_what_was_set_goes_back_with_the_state():
    system = system_of({"gain.u": "m.x"}, m=fmu_of(SPRING), gain=blocks.Gain(2))
    with system.start(step=0.1) as simulation:
        simulation.set("m.f", 1.0)
        saved = simulation.save_state()
        simulation.step(10)
        first = simulation.result()
        for name in ("m.f", "m.k", "gain.k"):
            simulation.set(name, 7.0)
        simulation.restore_state(saved)
        assert [simulation[name] for name in ("m.f", "m.k", "gain.k")] == [1, 2, 2]
        simulation.step(10)
        assert simulation.result().frame.equals(first.frame)
        assert "changed" not in simulation.result().info


def test_whoever_cannot_save_is_named():
    class Lazy(pycosim.Block):
        outputs = ("y",)

        def reset(self, period, rng):
            self.numbers = (float(x) for x in range(100))

        def output(self, t):
            return 0.0

    path = fmu_of(SPRING)
    stateless = altered(
        path, replacing_in("modelDescription.xml", 'canGetAndSetFMUstate="true"', 'canGetAndSetFMUstate="false"')
    )
    for system, message in [
        (system_of(good=path, old=stateless), r"old \(altered.fmu\) cannot save"),
        (system_of(lazy=Lazy()), "The block lazy cannot save its state, because of its attribute numbers"),
    ]:
        with system.start(step=1) as simulation:
            with refused(message):
                simulation.save_state()
            simulation.step()
        with refused(message):
            system.run(1, 1, save_state=True)


def test_an_fmu_that_cannot_serialise_is_saved_in_memory():
    change = replacing_in("modelDescription.xml", 'canSerializeFMUstate="true"', 'canSerializeFMUstate="false"')
    system = system_of(m=pycosim.FMU(altered(fmu_of(SPRING), change), {"f": 1}))
    with system.start(step=0.1) as simulation, system.start(step=0.1) as other:
        saved = simulation.save_state()
        for _ in range(5):
            simulation.step()
            simulation.save_state()
        first = simulation["m.x"]
        simulation.restore_state(saved)
        simulation.step(5)
        assert simulation["m.x"] == first > 0
        with refused("only the simulation that saved it"):
            other.restore_state(saved)
    with refused("m .* cannot serialise"):
        system.run(1, 1, save_state=True)


@pytest.mark.slow
def test_the_command_goes_on_in_a_later_process_and_under_another_regime():
    cli(
        "run",
        TWO_TANK,
        "--regime",
        "pid",
        "--no-report",
        "--set",
        "simulation.stop=60",
        "--save-state",
        "--out",
        "warm",
    )
    assert json.loads(Path("warm/state.json").read_text())["format_version"] == 1
    said = cli("run", TWO_TANK, "--regime", "pid", "--no-report", "--from", "warm", "--out", "rest")
    assert "went on from t = 60 s" in said
    assert_tail_of(pycosim.Scenario(TWO_TANK, "pid").run(), pycosim.Result.load("rest"))
    cli("run", TWO_TANK, "--regime", "open_loop", "--no-report", "--from", "warm", "--out", "open")
    warm, other = pycosim.Result.load("warm"), pycosim.Result.load("open")
    assert (other.time[0], other["plant.h1"][0], other["plant.u"][0]) == (60, warm["plant.h1"][-1], 5)
    assert "holds no saved state" in cli("run", TWO_TANK, "--from", "rest", status=2)
    assert "would be replaced" in cli("run", TWO_TANK, "--from", "warm", "--out", "warm", status=2)
    assert "saved at t = 60 s" in cli("run", TWO_TANK, "--from", "warm", "--set", "simulation.stop=50", status=2)


def test_values_that_differ_are_set_or_refused(exporter):
    path = fmu_of(SPRING)
    warm = system_of(m=pycosim.FMU(path, {"f": 1, "k": 3, "x_start": 0.2})).run(2, 0.1, save_state=True)
    result = system_of(m=pycosim.FMU(path, {"f": -1})).run(4, 0.05, start_from=warm)
    from_there = {"f": -1, "x_start": warm["m.x"][-1], "v_start": warm["m.v"][-1]}
    expected = system_of(m=pycosim.FMU(path, from_there)).run(4, 0.05, start=2)
    np.testing.assert_allclose(result.frame, expected.frame, atol=1e-7)
    assert result.info["warnings"] == ["m.x_start has no effect, because m starts from its saved state."]
    with refused("has changed since the state was saved"):
        system_of(m=fmu_of(SPRING.replace("0.3", "0.4"))).run(4, 0.1, start_from=warm)
    with refused('saved with its own solver, but now has the solver "rk4"'):
        system_of(m=pycosim.FMU(path, solver="rk4")).run(4, 0.1, start_from=warm)
    with refused("is the state of m, but this system has n"):
        system_of(n=path).run(4, 0.1, start_from=warm)


def test_a_fixed_parameter_must_stay_as_it_was():
    path = fmu_of(
        "model M parameter Real T=0.5; output Real n(start=0, fixed=true); equation when sample(0, T) then n = pre(n) + 1; end when; end M;"
    )
    warm = system_of(m=path).run(1, 0.5, save_state=True)
    with refused("m.T was 0.5 when the state was saved"):
        system_of(m=pycosim.FMU(path, {"T": 1})).run(2, 0.5, start_from=warm)


def test_new_and_unfitting_components_start_anew():
    path = fmu_of(SPRING)

    def system(delay, **more):
        return system_of({"late.u": "m.x"}, m=pycosim.FMU(path, {"f": 1}), late=blocks.Delay(delay), **more)

    warm = system(0.2).run(1, 0.1, save_state=True)
    result = system(0.3, extra=pycosim.FMU(path, {"x_start": 0.7, "f": 0})).run(2, 0.1, start_from=warm)
    assert result["late.y"][:4].tolist() == [0, 0, 0, warm["m.x"][-1]]
    assert result["extra.x"][0] == 0.7
    assert result.info["continued"] == {"folder": None, "time": 1, "restored": ["m"], "started_anew": ["extra", "late"]}
    assert len(result.info["warnings"]) == 2


def test_another_seed_gives_other_noise():
    system = system_of(noise=blocks.Noise(1))
    warm = system.run(3, 1, save_state=True)
    same, other = (system.run(6, 1, seed=seed, start_from=warm)["noise.y"] for seed in (0, 1))
    assert same[0] == other[0] and (same[1:] != other[1:]).all()


def test_the_step_stays_while_a_component_is_between_its_instants():
    system = system_of(m=pycosim.FMU(fmu_of(SPRING), period=0.4))
    with refused("between two instants of m"):
        system.run(2, 0.05, start_from=system.run(1, 0.1, save_state=True))


def test_a_stored_state_is_checked_and_runs_no_code():
    import base64

    from pycosim.support.seals import BLANK_SEAL, sealed

    system = system_of(mine=Mine())
    path = system.run(2, 1, save_state=True).save("warm", report=False) / "state.json"
    good = json.loads(path.read_text())
    planted = base64.b64encode(pickle.dumps(print)).decode()
    for document, message in [
        (good | {"format_version": 2}, "has format 2.*Update pycosim"),
        (good | {"slots": []}, "was changed after it was saved"),
        ([], "is damaged"),
        (
            good | {"seal": BLANK_SEAL, "blocks": {"mine": good["blocks"]["mine"] | {"values": planted}}},
            "builtins.print",
        ),
    ]:
        content = json.dumps(document).encode()
        path.write_bytes(sealed(content) if BLANK_SEAL.encode() in content else content)
        with refused(message):
            system.run(4, 1, start_from="warm")


def test_a_later_result_in_the_folder_takes_the_old_state_away():
    system = system_of(noise=blocks.Noise(1))
    folder = system.run(2, 1, save_state=True).save("out", report=False)
    assert len(system.run(3, 1, start_from=pycosim.Result.load(folder)).time) == 2
    system.run(5, 1).save(folder, report=False)
    assert not (folder / "state.json").exists()


class Sharing(pycosim.Block):
    outputs = ("y",)

    def reset(self, period, rng):
        import pandas as pd

        self.batches, self.whole, self.frame = [], None, pd.DataFrame({"t": [0.0]})

    def output(self, t):
        return sum(map(len, self.batches)) + (0 if self.whole is None else self.whole.sum()) + self.frame["t"].sum()

    def update(self, t):
        if t % 5 == 0:
            self.current, self.whole = [], np.zeros((3, 2), order="F")
            self.batches.append(self.current)
            self.view = self.whole[1:, 1]
        self.current.append(t)
        self.view += 1
        self.frame.loc[len(self.frame)] = t


def test_what_attributes_share_they_share_again():
    system = system_of(mine=Sharing())
    whole = assert_repeats(lambda: system.start(step=1), 3, 8)
    assert_tail_of(whole, system_of(mine=Sharing()).run(8, 1, start_from=system.run(3, 1, save_state=True)))


class Averaging(pycosim.Block):
    outputs = ("on", "mean")

    def __init__(self, first, count):
        self.first, self.count = first, count

    def reset(self, period, rng):
        self.is_on, self.buffer = self.first, np.zeros(self.count)

    def output(self, t):
        return self.is_on, self.buffer.sum() / self.count

    def update(self, t):
        self.toggle()
        self.buffer = np.r_[self.buffer[1:], 1.0]

    def toggle(self):
        self.is_on = 1 - self.is_on


def test_a_state_at_its_first_value_is_kept_and_one_of_another_shape_is_not():
    warm = system_of(b=Averaging(0, 2)).run(4, 1, save_state=True)
    assert system_of(b=Averaging(1, 2)).run(6, 1, start_from=warm)["b.on"].tolist() == [0, 1, 0]
    longer = system_of(b=Averaging(0, 4)).run(9, 1, start_from=warm)
    assert longer["b.mean"].tolist() == [0, 0.25, 0.5, 0.75, 1, 1]
    assert longer.info["continued"]["started_anew"] == ["b"] and "b starts anew" in longer.info["warnings"][0]


def test_a_value_that_was_set_stays_unless_it_is_given_anew_and_never_outlasts_the_run():
    def system(gain, **given):
        return system_of({"gain.u": "m.k"}, m=pycosim.FMU(path, given), gain=blocks.Gain(gain), mine=Mine(gain))

    path = fmu_of(SPRING)
    with system(1).start(step=1) as simulation:
        for name in ("gain.k", "mine.gain", "m.k"):
            simulation.set(name, 9.0)
        saved = simulation.save_state()
    for later, expected in ((system(1), [9, 9, 9]), (system(7, k=2), [7, 7, 2])):
        first = later["gain"].k
        with later.start(step=1, start_from=saved) as simulation:
            assert [simulation[name] for name in ("gain.k", "mine.gain", "m.k")] == expected
            assert simulation["gain.y"] == expected[0] * expected[2]
        assert later["gain"].k == later["mine"].gain == first
        assert len(simulation.result().info.get("changed", ())) == expected.count(9)


@pytest.mark.slow
def test_the_cpp_controller_saves_its_state_but_not_over_other_gains():
    def scenario(**overrides):
        return pycosim.Scenario(TWO_TANK, "cpp", overrides)

    warm = scenario(simulation={"stop": 60}).run(save_state=True)
    assert_tail_of(scenario().run(), scenario().run(start_from=warm))
    other = scenario(components={"pid": {"parameters": {"kp": 900}}}).run(start_from=warm)
    assert other.info["continued"]["started_anew"] == ["pid"]
