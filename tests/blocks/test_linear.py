"""TransferFunction and StateSpace, against python-control and closed forms."""

import control
import numpy as np
import pytest
from helpers import SPRING, dynamics_of, refused, system_of, write
from numpy.testing import assert_allclose
from scipy import signal

import pycosim
from pycosim.blocks import Constant, Delay, Noise, StateSpace, Sum, TransferFunction

MIMO = ([[-1, 2], [-3, -0.5]], [[1, 0, 2], [0, 1, 1]], [[1, 0], [1, 1]], [[0, 0, 0], [0, 2, 0]])


def driven(block, source=None, step=0.1, stop=5):
    return system_of({"b.u": "s.y"}, b=block, s=source or Noise(1)).run(stop, step)


def assert_is(block, system, source=None):
    result = driven(block, source)
    discrete = system if system.isdtime(strict=True) else control.c2d(control.ss(system), 0.1)
    expected = control.forced_response(discrete, U=result["b.u"].T).outputs.T
    assert_allclose(result["b.y"], expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("dt", [None, 0.1, True])
@pytest.mark.parametrize(
    ("num", "den"), [([3], [2, 1]), ([1, -2], [4, 1]), ([0, 0, 1], [0, 1, 0, 0]), ([1, 0], [2, 1, 1])]
)
def test_a_transfer_function_is_python_controls(num, den, dt):
    assert_is(TransferFunction(num, den, dt), control.tf(num, den, dt or 0))


@pytest.mark.parametrize("kind", [TransferFunction, StateSpace])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_objects_of_other_libraries(kind, dt):
    system = control.tf([2, 1], [1, 0.4, 0.5], dt)
    scipys = signal.dlti([2, 1], [1, 0.4, 0.5], dt=dt) if dt else signal.lti([2, 1], [1, 0.4, 0.5])
    for given in (system, control.ss(system), scipys, scipys.to_ss(), scipys.to_zpk()):
        block = kind(given)
        assert block.period == (dt or None)
        assert_is(block, system)
    for gain in (control.tf(3, 2), control.ss([], [], [], 1.5)):
        assert driven(kind(gain), Constant(2))["b.y"][:2].tolist() == [3, 3]


def test_several_inputs_and_outputs():
    assert_is(StateSpace(*MIMO), control.ss(*MIMO), Noise([1, 1, 1]))
    assert_is(StateSpace(control.ss(*MIMO)), control.ss(*MIMO), Noise([1, 1, 1]))
    with refused("takes 1 value"):
        driven(StateSpace(-1, 1, 1), Noise([1, 1]))
    spring = dynamics_of(SPRING)
    linear = spring.linearize(spring.start)
    assert_allclose(driven(StateSpace(linear), Constant(1), stop=200)["b.y"][-1], [0.5, 0], atol=1e-12)


def test_each_element_of_a_vector_has_its_own_state():
    result = driven(TransferFunction(1, [1, 1]), Constant([1, 2]))
    assert_allclose(result["b.y"], np.outer(1 - np.exp(-result.time), [1, 2]), atol=1e-14)


@pytest.mark.parametrize("time_constant", [1e-5, 1e4])
def test_coefficients_of_very_different_sizes(time_constant):
    from scipy.special import gammainc

    lags = TransferFunction(1e-20, (np.poly1d([time_constant, 1]) ** 6).coeffs)
    result = driven(lags, Constant(1e20), time_constant, 20 * time_constant)
    assert_allclose(result["b.y"], gammainc(6, result.time / time_constant), atol=1e-12)


def test_a_strictly_proper_block_makes_no_algebraic_loop():
    integrator = TransferFunction(1, [1, 0])
    assert (integrator.feedthrough, TransferFunction([1, 0], [1, 1]).feedthrough) == ((), ("u",))
    links = {"e.u1": "r.y", "e.u2": "g.y", "g.u": "e.y"}
    result = system_of(links, r=Constant(1), e=Sum("+-"), g=integrator).run(1.5, 0.5)
    assert_allclose(result["g.y"], [0, 0.5, 0.75, 0.875])
    assert not result.info["warnings"]


def test_dt_is_the_period():
    counter = TransferFunction(1, [1, -1], dt=0.2)
    system = system_of({"b.u": "s.y"}, b=counter, s=Constant(1))
    assert system.run(0.4, 0.1)["b.y"].tolist() == [0, 0, 1, 1, 2]
    counter.dt = 0.1
    assert system.run(0.4, 0.1)["b.y"].tolist() == [0, 1, 2, 3, 4]
    counter.period = 0.2
    with refused("discrete with dt = 0.1 s, but its period is 0.2 s"):
        system.run(0.4, 0.1)


def test_matrices_change_during_a_run_and_the_state_stays():
    system = system_of({"b.u": "s.y"}, b=StateSpace(control.ss(0, 1, 1, 0), x_start=5), s=Constant(1))
    with system.start(step=1) as simulation:
        simulation.step()
        saved = simulation.save_state()
        simulation.set("b.B", [[10]])
        simulation.step()
        assert simulation["b.y"] == 16
        for name, value in [("D", 1), ("x_start", 0), ("dt", 1)]:
            with refused("cannot change during a run"):
                simulation.set(f"b.{name}", value)
        simulation.restore_state(saved)
        simulation.step()
        assert simulation["b.y"] == 7


def test_a_state_is_void_under_other_coefficients():
    def system(den):
        return system_of({"b.u": "s.y"}, b=TransferFunction(control.ss(control.tf(1, den))), s=Constant(1))

    first = system([1, 1]).run(1, 1, save_state=True)
    assert system([1, 1]).run(2, 1, start_from=first)["b.y"][0] == first["b.y"][-1]
    assert "b starts anew" in system([2, 1]).run(2, 1, start_from=first).info["warnings"][0]


def test_in_a_scenario():
    text = """simulation = { stop = 2, step = 1 }
        components.g = { block = "TransferFunction", parameters = { num = [1], den = [1, 0], u = 3 } }
        components.s = { block = "StateSpace", parameters = { A = [[1]], B = [[1]], C = [[2]], dt = 1 } }
        connections = { "s.u" = "g.y" }"""
    assert pycosim.Scenario(write("s.toml", text)).run()["s.y"].tolist() == [0, 0, 6]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: TransferFunction([1, 0], [1]), "improper.*Add a filter"),
        (lambda: TransferFunction([], [1]), "num is empty"),
        (lambda: TransferFunction([1], [0, 0]), "den is zero"),
        (lambda: TransferFunction([1]), "den is missing"),
        (lambda: TransferFunction([np.nan], [1]), "num is nan"),
        (lambda: TransferFunction([1j], [1]), "must be a finite number"),
        (lambda: TransferFunction([[1], [2]], [1, 1]), "one list of coefficients"),
        (lambda: TransferFunction([1], [1, 1], -1), "dt is -1"),
        (lambda: TransferFunction(control.tf(1, [1, 1]), [1]), "den has no effect"),
        (lambda: TransferFunction(control.tf(1, [1, 1]), dt=0.1), "the system is continuous"),
        (lambda: TransferFunction(control.tf(1, [1, 1], 0.2), dt=0.1), "discrete, with dt = 0.2"),
        (lambda: TransferFunction(control.ss(*MIMO)), "Give it to a StateSpace"),
        (lambda: TransferFunction(control.tf([[[1], [2]]], [[[1, 1], [1, 2]]])), "several inputs or outputs"),
        (lambda: StateSpace([[1, 2], [3]], [1, 1], [1, 1]), "rows of A differ in length"),
        (lambda: StateSpace([1, 2], [1, 1], [1, 1]), "must be a square matrix"),
        (lambda: StateSpace(np.eye(2), [[1, 1]], [1, 1]), "B must be a matrix of 2 rows"),
        (lambda: StateSpace(*MIMO[:3], 1), "D must be a matrix of 2 rows and 3 columns"),
        (lambda: StateSpace([], [], []), "A is empty"),
        (lambda: StateSpace(1, 1), "lacks C"),
        (lambda: StateSpace(1, 1, 1, x_start=[1, 2]), "x_start needs one number"),
        (lambda: StateSpace(control.ss(*MIMO), D=0), "so remove D"),
        (lambda: driven(StateSpace(1e5, 1, 1)), "overflows within its period"),
    ],
)
def test_refusals(make, cause):
    with refused(cause):
        make()


def test_a_bare_linear_system_and_an_endless_delay_are_refused():
    with refused("TransferFunction or a StateSpace"):
        system_of(b=control.tf(1, [1, 1]))
    with refused("more periods than can be counted"):
        system_of({"d.u": "c.y"}, c=Constant(1), d=Delay(1e300)).run(1, 0.5)
