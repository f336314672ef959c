"""Users' own controllers and estimators, written on ModelBased and Estimator with public names alone."""

import copy
import inspect
import pickle
import re

import numpy as np
import pytest
from helpers import SPRING, dynamics_of, fmu_of, refused, system_of, write
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pycosim
from pycosim import blocks

STEP = 0.1
GAIN = [[0.4], [0.6]]


class Servo(blocks.ModelBased):
    """State feedback with an integral."""

    def __init__(self, dynamics, gain=(4, 2), ki=3):
        super().__init__(dynamics, tracked=["x"])
        self.gain = np.array(gain)
        self.ki = ki

    def reset(self, period, rng):
        super().reset(period, rng)
        self.integral = np.zeros(1)

    def control(self, t, x, r):
        return self.ki * self.integral - self.gain @ x

    def advance(self, t, x, r, dt):
        self.integral += dt * (r - x[0])


class Observer(blocks.Estimator):
    """It has a constant gain, computes in place, and branches on a value, which CasADi could not trace."""

    def __init__(self, dynamics, gain, measured=("x",), x_start=None):
        super().__init__(dynamics, measured, x_start=x_start)
        self.gain = np.array(gain)

    def correct(self, t, x, y, u):
        _, expected = self.dynamics.evaluate(x, u, t)
        if abs(y[0] - expected[0]) < 100:
            x += self.gain @ (y - expected)
        u[:] = np.nan
        return x

    def predict(self, t, x, u, dt):
        rates, _ = self.dynamics.evaluate(x, u, t)
        x += dt * rates
        return x


LOOP = {"o.x": "p.x", "o.f": "c.f", "c.x": "o.x_hat", "c.v": "o.v_hat", "c.x_ref": "r.y", "p.f": "c.f"}


def loop(controller=Servo, observer=Observer, dynamics=None):
    dynamics = dynamics or dynamics_of(SPRING)
    return system_of(
        LOOP,
        p=pycosim.FMU(fmu_of(SPRING), tolerance=1e-10),
        c=controller(dynamics),
        o=observer(dynamics, GAIN, x_start={"x": 0.5}),
        r=blocks.Constant(1),
    )


def loop_by_hand(n_steps):
    """The rows of x, v_hat and f, with nothing of pycosim."""

    def rates(t, state, f):
        x, v = state
        return np.array([v, f - 2 * x - 0.5 * v - 0.3 * x**3])

    state, prediction, integral, rows = np.zeros(2), np.array([0.5, 0]), 0, []
    for _ in range(n_steps + 1):
        estimate = prediction + np.ravel(GAIN) * (state[0] - prediction[0])
        f = 3 * integral - 4 * estimate[0] - 2 * estimate[1]
        rows.append([state[0], estimate[1], f])
        integral += STEP * (1 - estimate[0])
        prediction = estimate + STEP * rates(0, estimate, f)
        state = solve_ivp(rates, (0, STEP), state, args=(f,), rtol=1e-11, atol=1e-13).y[:, -1]
    return rows


def columns(result):
    return np.column_stack([result["p.x"], result["o.v_hat"], result["c.f"]])


@pytest.mark.parametrize("executor", ["python", "native"])
@pytest.mark.parametrize("from_fmu", [False, True])
def test_a_loop_agrees_with_one_written_by_hand(executor, from_fmu):
    system = loop(dynamics=pycosim.Dynamics.from_fmu(fmu_of(SPRING)) if from_fmu else None)
    for _ in range(2):
        assert_allclose(columns(system.run(5, STEP, executor=executor)), loop_by_hand(50), atol=1e-6)


def test_a_saved_state_and_copies_repeat_the_run():
    system = loop()
    whole = system.run(5, STEP).frame
    with system.start(step=STEP) as simulation:
        simulation.advance_to(2)
        state = simulation.save_state()
        simulation.advance_to(4)
        simulation.restore_state(state)
        simulation.advance_to(5)
        assert simulation.result().frame.equals(whole)
    continued = loop().run(5, STEP, start_from=pickle.loads(pickle.dumps(state)))
    assert_allclose(columns(continued), loop_by_hand(50)[20:], atol=1e-6)
    for copied in (copy.deepcopy, lambda block: pickle.loads(pickle.dumps(block))):
        twins = loop(lambda *_, copied=copied: copied(system["c"]), lambda *_, copied=copied, **__: copied(system["o"]))
        assert twins.run(5, STEP).frame.equals(whole)


def scenario_with(controller):
    write("M.mo", SPRING)
    sources = "\n".join(map(inspect.getsource, (Servo, Observer)))
    write("mine.py", f"import numpy as np\nfrom pycosim import blocks\n{sources}")
    connections = "\n".join(f'"{target}" = "{source}"' for target, source in LOOP.items())
    text = f"""
        [simulation]
        stop = 5
        step = {STEP}
        [components]
        p = {{ model = "M", source = "M.mo", tolerance = 1e-10 }}
        c = {{ block = "{controller}", parameters = {{ dynamics = "p" }} }}
        o = {{ block = "mine.py:Observer", parameters = {{ dynamics = "p", gain = {GAIN}, x_start = [0.5, 0] }} }}
        r = {{ block = "Constant", parameters = {{ value = 1 }} }}
        [connections]
        {connections}"""
    return pycosim.Scenario(write("scenario.toml", text))


def test_subclasses_in_a_scenario():
    assert_allclose(columns(scenario_with("mine.py:Servo").run()), loop_by_hand(50), atol=1e-6)


@pytest.mark.parametrize("base", ["Estimator", "ModelBased"])
def test_a_scenario_neither_takes_nor_offers_a_base_class(base):
    with refused(f'{base} is a base class.*"file.py:Class"'):
        scenario_with(base).run()
    with refused("is not a known block") as refusal:
        scenario_with(base[:-1]).run()
    assert not re.search(rf"\b{base}\b", str(refusal.value))


def test_a_kalman_filter_of_ones_own_agrees_with_the_built_in_one():
    class Kalman(blocks.Estimator):
        """For the linear spring. It keeps a covariance, and returns CasADi's columns."""

        def reset(self, period, rng):
            super().reset(period, rng)
            self.step = self.dynamics.discretized(4)
            self.a = np.hstack([self.step(column, 0, [], 0, period).full() for column in np.eye(2)])
            self.prior = np.eye(2)

        def correct(self, t, x, y, u):
            gain = self.prior[:, 0] / (self.prior[0, 0] + 0.1**2)
            self.covariance = self.prior - np.outer(gain, self.prior[0])
            return x + gain * (y[0] - x[0])

        def predict(self, t, x, u, dt):
            self.prior = self.a @ self.covariance @ self.a.T + 0.01**2 * np.eye(2)
            return self.step(x, u, [], t, dt)

    linear = dynamics_of(SPRING.replace(" - 0.3*x^3", ""))
    result = system_of(
        {"p.f": "f.y", "own.f": "f.y", "own.x": "p.x", "ekf.f": "f.y", "ekf.x": "p.x"},
        p=pycosim.FMU(fmu_of(SPRING)),
        f=blocks.Sine(frequency_hz=0.2),
        own=Kalman(linear, ["x"], x_start=1),
        ekf=blocks.ExtendedKalmanFilter(linear, ["x"], 0.1, 0.01, 1, x_start=1, substeps=4),
    ).run(5, STEP)
    assert_allclose(result["own.v_hat"], result["ekf.v_hat"], atol=1e-10)


def test_vector_ports_units_chosen_inputs_and_an_input_that_acts_on_a_measurement():
    dynamics = dynamics_of("""model M
      input Real a(start=1); input Real b(start=2); input Real unused(start=3);
      output Real z[2](each unit="m", each start=0, each fixed=true); output Real y;
    equation der(z) = {a, unused} - z; y = z[1] + b; end M;""")
    calls = []

    class Recorder(blocks.Estimator):
        def correct(self, t, x, y, u):
            calls.append([t, *x, *y, *u])
            return x + 1

        def predict(self, t, x, u, dt):
            return x + dt * u

    class Difference(blocks.ModelBased):
        def control(self, t, x, r):
            return r - x

    recorder, controller = (
        Recorder(dynamics, ["y"], inputs=["a", "b"]),
        Difference(dynamics, tracked=["z"], inputs=["b", "a"]),
    )
    assert (recorder.inputs, recorder.feedthrough, recorder.units["z_hat"]) == (("y", "a", "b"), ("y", "b"), "m")
    result = system_of(
        {"o.y": "s.y[1]", "o.a": "s.y[2]", "o.b": "s.y[3]", "c.z": "o.z_hat", "c.z_ref": "r.y"},
        o=recorder,
        c=controller,
        s=blocks.Steps([0, 2], [[5, 6, 7], [50, 60, 70]]),
        r=blocks.Constant([100, 200]),
    ).run(2, 2)
    assert calls[-1] == [2, 13, 15, 50, 6, 70]
    assert [0, 0, 0, 5, 1, 7] in calls
    assert (result["c.b"].tolist(), result["c.a"].tolist()) == ([99, 86], [199, 184])


def test_a_missing_method_is_named():
    class Half(blocks.Estimator):
        def correct(self, t, x, y, u):
            return x

    with pytest.raises(TypeError, match=r"Half.*predict"):
        Half(dynamics_of(SPRING), ["x"])
    with pytest.raises(TypeError, match="control"):
        blocks.ModelBased(dynamics_of(SPRING))


@pytest.mark.parametrize(
    ("base", "method", "returned", "message"),
    [
        (Servo, "control", None, r"Faulty.control\(\) must return a number for each of f, but returned None"),
        (Observer, "correct", [1, 2, 3], r"Faulty.correct\(\) must return a number for each of x and v"),
        (Observer, "predict", "soon", r"Faulty.predict\(\) must return a number for each of x and v"),
        (Observer, "reset", None, r"Faulty has not been reset.*super\(\).reset\(period, rng\)"),
    ],
)
def test_a_faulty_method_is_named(base, method, returned, message):
    faulty = type("Faulty", (base,), {method: lambda self, *arguments: returned})
    system = loop(controller=faulty) if base is Servo else loop(observer=faulty)
    with pytest.raises(pycosim.PycosimError, match=message):
        system.run(1, STEP)


def test_a_subclass_of_a_built_in_block_may_use_the_same_names():
    def unrelated(self):
        raise AssertionError

    def run(controller, observer):
        return loop(
            lambda dynamics: controller(dynamics, {"x": 1}, poles=[-2, -3]),
            lambda dynamics, gain, x_start: observer(dynamics, ["x"], 0.1, 0.01, 1, x_start=x_start),
        ).run(2, STEP)

    built_in = (blocks.StateFeedback, blocks.ExtendedKalmanFilter)
    methods = dict.fromkeys(("control", "advance", "correct", "predict"), unrelated)
    assert run(*(type("Own", (kind,), methods) for kind in built_in)).frame.equals(run(*built_in).frame)
