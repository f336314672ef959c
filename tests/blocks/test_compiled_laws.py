"""A compiled block gives what its NumPy form gives, under either executor, with a compiler or without."""

import copy
import pickle

import numpy as np
import pytest
from helpers import SPRING, dynamics_of, fmu_of, refused, system_of
from numpy.testing import assert_allclose

import pycosim
from pycosim import blocks
from pycosim.analysis import compiled
from pycosim.blocks import traceable, tracing

NOISE = {"measurement_std": 0.01, "process_std": 1e-3, "start_std": 1}
MAKERS = {
    "poles": lambda plant: blocks.StateFeedback(plant, {"x": 1}, poles=[-2, -3], u_max=4),
    "integral": lambda plant: blocks.StateFeedback(plant, {"x": 1}, q=1, r=0.1, q_integral=1, u_min=-1, u_max=3),
    "high gain": lambda plant: blocks.HighGainObserver(plant, ["x"], theta=3, x_start=[0.5, 0]),
    "euler": lambda plant: blocks.HighGainObserver(plant, ["x"], theta=3, x_start=[0.5, 0], discretization="euler"),
    "extended": lambda plant: blocks.ExtendedKalmanFilter(plant, ["x"], **NOISE, parameters=["k"], x_max={"v": 0.6}),
    "unscented": lambda plant: blocks.UnscentedKalmanFilter(plant, ["x"], **NOISE, x_start=[0.5, 0]),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return lambda: MAKERS[request.param](dynamics_of(SPRING))


def around(block):
    plant = pycosim.FMU(fmu_of(SPRING), {"k": 2.5})
    if isinstance(block, blocks.StateFeedback):
        links = {"b.x": "p.x", "b.v": "p.v", "b.x_ref": "r.y", "p.f": "b.f"}
    else:
        links = {"b.x": "p.x", "b.f": "r.y", "p.f": "r.y"}
    return system_of(links, p=plant, b=block, r=blocks.Steps([0, 4], [1, 3]))


@pytest.mark.parametrize("step", [0.05, 1])  # The long one makes the predictor try several methods.
def test_the_compiled_form_agrees_with_numpy(make, step, monkeypatch):
    if step == 1 and getattr(make(), "discretization", "") == "euler":
        step = 0.1  # Euler's method is not stable at the long one.
    fast = around(make()).run(8, step).frame
    monkeypatch.setattr(traceable.Traceable, "_can_be_traced", lambda self: False)
    assert_allclose(fast, around(make()).run(8, step).frame, rtol=1e-8, atol=1e-11)


def test_the_same_bits_under_both_executors_and_without_a_compiler(make, monkeypatch):
    native = around(make()).run(8, 0.1, executor="native").frame
    assert around(make()).run(8, 0.1, executor="python").frame.equals(native)
    monkeypatch.setattr(compiled, "_library_of", lambda source: None)
    assert around(make()).run(8, 0.1).frame.equals(native)


def test_a_step_calls_no_python(make, monkeypatch):
    calls = []
    apply = tracing.TracedLaws.apply
    monkeypatch.setattr(tracing.TracedLaws, "apply", lambda *given: calls.append(1) or apply(*given))
    around(make()).run(10, 0.01, executor="native")
    assert len(calls) < 20


def test_a_second_run_a_copy_and_a_restored_state_repeat(make):
    block = make()
    system = around(block)
    first = system.run(8, 0.1).frame
    assert system.run(8, 0.1).frame.equals(first)
    assert around(copy.deepcopy(block)).run(8, 0.1).frame.equals(first)
    with system.start(step=0.1) as simulation:
        simulation.advance_to(3)
        state = simulation.save_state()
        simulation.advance_to(6)
        simulation.restore_state(state)
        simulation.advance_to(8)
        assert simulation.result().frame.equals(first)


def test_a_subclass_that_overrides_a_method_is_called():
    class Halved(blocks.StateFeedback):
        def output(self, t, *ports):
            return super().output(t, *ports) / 2

    plain, halved = (kind(dynamics_of(SPRING), {"x": 1}, poles=[-2, -3]) for kind in (blocks.StateFeedback, Halved))
    assert around(halved).run(1, 0.1)["b.f"][0] == around(plain).run(1, 0.1)["b.f"][0] / 2


def test_a_gain_that_is_assigned_or_edited_acts():
    def forces(change):
        block = MAKERS["poles"](dynamics_of(SPRING))
        with around(block).start(step=0.1) as simulation:
            simulation.advance_to(1)
            change(block)
            simulation.advance_to(2)
            return simulation.result()["b.f"]

    unchanged = forces(lambda block: None)
    assigned = forces(lambda block: setattr(block, "gain", 2 * block.gain))
    edited = forces(lambda block: np.multiply(block.gain, 2, out=block.gain))
    assert assigned.tolist() == edited.tolist()
    assert assigned[:11].tolist() == unchanged[:11].tolist()
    assert assigned[11] != unchanged[11]
    as_list = forces(lambda block: setattr(block, "gain", (2 * block.gain).tolist()))
    flat = forces(lambda block: setattr(block, "gain", 2 * block.gain[0]))
    assert as_list.tolist() == assigned.tolist()
    assert_allclose(flat, assigned)


def last_force(block):
    return around(block).run(1, 0.1)["b.f"][-1]


def test_assigning_a_gain_leaves_the_earlier_array_alone():
    block = MAKERS["integral"](dynamics_of(SPRING))
    first = last_force(block)
    gain = block.gain
    block.gain = 2 * gain
    assert last_force(block) != first
    block.gain = gain
    assert last_force(block) == first


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda block: pickle.loads(pickle.dumps(block))])
def test_a_copy_has_a_gain_of_its_own(copied):
    block, doubled = (MAKERS["integral"](dynamics_of(SPRING)) for _ in range(2))
    doubled.gain = 2 * doubled.gain
    first = last_force(block)
    twin = copied(block)
    twin.gain = 2 * block.gain
    assert last_force(twin) == last_force(doubled) != first
    assert last_force(block) == first


@pytest.mark.parametrize("kind", ["extended", "unscented"])
def test_a_covariance_can_be_kept_edited_and_assigned(kind, monkeypatch):
    def story():
        block = MAKERS[kind](dynamics_of(SPRING))
        with around(block).start(step=0.1) as simulation:
            simulation.advance_to(1)
            kept = block.covariance
            simulation.advance_to(2)
            block.covariance[1, 1] += 1
            state = simulation.save_state()
            simulation.advance_to(3)
            simulation.restore_state(state)
            simulation.advance_to(3)
            block.covariance = 50 * block.covariance
            simulation.advance_to(4)
            return [*simulation.result()["b.v_hat"], *kept.ravel(), *block.covariance.ravel()]

    fast = story()
    assert not np.allclose(fast[:41], around(MAKERS[kind](dynamics_of(SPRING))).run(4, 0.1)["b.v_hat"])
    block = MAKERS[kind](dynamics_of(SPRING))
    around(block).run(1, 0.1)
    with refused("covariance must keep its shape"):
        block.covariance = np.eye(5)
    monkeypatch.setattr(traceable.Traceable, "_can_be_traced", lambda self: False)
    assert_allclose(fast, story(), rtol=1e-7, atol=1e-12)
