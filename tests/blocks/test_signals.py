import numpy as np
import pytest
from helpers import dynamics_of, fmu_of, refused, system_of, write
from numpy.testing import assert_allclose
from scipy.signal import chirp

from pycosim import blocks


def response(block, *inputs, step=1):
    links = {f"b.{port}": f"s{i}.y" for i, port in enumerate(block.inputs)}
    sources = {f"s{i}": blocks.Steps(step * np.arange(len(values)), values) for i, values in enumerate(inputs)}
    return system_of(links, b=block, **sources).run(step * (len(inputs[0]) - 1), step)[f"b.{block.outputs[0]}"]


@pytest.mark.parametrize(
    ("block", "values"),
    [
        (blocks.Constant(2), [2, 2, 2, 2, 2]),
        (blocks.Step(0.9, 1, 5), [1, 1, 1, 5, 5]),  # 3 * 0.3 is a hair below 0.9
        (blocks.Steps([0.3, 0.6], [7, 8]), [7, 7, 8, 8, 8]),
        (blocks.SmoothStep(0.9, before=1, after=28), [1, 8, 21, 28, 28]),
        (blocks.Ramp(-10, 0.3, 1), [1, 1, -2, -5, -8]),
        (blocks.Ramp(10, after=4), [0, 3, 4, 4, 4]),
        (blocks.Ramp(10, duration=0.7), [0, 3, 6, 7, 7]),
        (blocks.Ramp(before=1, after=[3, -1], duration=0.6), [[1, 1], [2, 0], [3, -1], [3, -1], [3, -1]]),
        (blocks.Sine(2, frequency_hz=1 / 1.2, offset=5), [5, 7, 5, 3, 5]),
        (blocks.Sine(frequency_rad_s=2, phase=[1, 2], time=0.9), [[0, 0]] * 3 + [np.sin([1, 2]), np.sin([1.6, 2.6])]),
    ],
)
def test_sources(block, values):
    assert_allclose(system_of(b=block).run(1.2, 0.3)["b.y"], values)


@pytest.mark.parametrize(
    ("block", "inputs", "values"),
    [
        (blocks.Gain(2, 1), [[1, 2]], [3, 5]),
        (blocks.Gain([2, 3]), [[[1, 1], [2, 0]]], [[2, 3], [4, 0]]),
        (blocks.Sum("+-"), [[5, 6], [1, 9]], [4, -3]),
        (blocks.Saturation(0, 1), [[-1, 0.5, 2]], [0, 0.5, 1]),
        (blocks.Delay(2, initial=9), [[1, 2, 3, 4]], [9, 9, 1, 2]),
        (blocks.Delay(0, initial=9), [[1, 2]], [1, 2]),
        (blocks.Delay(1.25, initial=9), [[0, 4, 8, 0, 0]], [9, 9, 3, 7, 2]),
        (blocks.Delay(1.5), [[[0, 2], [2, 6], [0, 0]]], [[0, 0], [0, 0], [1, 4]]),
        (blocks.Delay(0.25, 9, "hold"), [[1, 2, 3]], [9, 1, 2]),
        (blocks.RateLimiter(2), [[5, 10, 8, 0]], [5, 7, 8, 6]),
        (blocks.RateLimiter(2, -1, initial=0), [[5, 5, 5, 0]], [0, 2, 4, 3]),
        (blocks.RateLimiter([1, np.inf], initial=0), [[[5, 5], [5, 5]]], [[0, 0], [1, 5]]),
        (blocks.Relay(1, -1, 5, 2), [[0, 1, 0, -1, 0]], [2, 5, 5, 2, 2]),
        (blocks.Relay(1, -1, initially_on=True), [[[0, -2], [-1, 0], [0, 1]]], [[1, 0], [0, 0], [0, 1]]),
        (blocks.Relay(), [[-1, 0, 0, -1]], [0, 1, 1, 0]),
        (blocks.Delay(), [[[1, 2], [3, 4]]], [[0, 0], [1, 2]]),
        (blocks.Sensor(offset=0.1, resolution=0.5), [[0.1, 0.2, 1]], [0, 0.5, 1]),
        (blocks.Lookup([1, 2], [20, 10]), [[1, 2, 3]], [20, 10, 3]),
        (blocks.Policy(lambda observation: 2 * observation.sum(), u_max=5), [[[1, 1], [2, 2]]], [4, 5]),
    ],
)
def test_signal_blocks(block, inputs, values):
    assert_allclose(response(block, *inputs), values)


@pytest.mark.parametrize("method", ["linear", "logarithmic"])
def test_a_chirp_is_scipys(method):
    result = system_of(b=blocks.Chirp(0.2, 3, 5, amplitude=2, offset=1, time=1, method=method)).run(7, 0.01)
    wave = 1 + 2 * chirp(result.time - 1, 0.2, 5, 3, method, phi=-90)
    assert_allclose(result["b.y"], np.where(abs(result.time - 3.5) < 2.501, wave, 1), atol=1e-12)
    assert not result.info["warnings"]


@pytest.mark.parametrize("wave", [blocks.Sine(frequency_hz=5), blocks.Chirp(1, 5, 1)])
def test_a_wave_that_is_too_fast_for_its_samples_says_so(wave):
    assert "cannot show 5 Hz" in system_of(b=wave).run(1, 0.1).info["warnings"][0]


@pytest.mark.parametrize("source", [blocks.Sine(frequency_hz=0.1), blocks.Ramp(0.1), blocks.Chirp(0, 0.1, 20)])
def test_a_source_serves_as_a_preview(source):
    text = "model M input Real u; output Real x(start=0, fixed=true); equation der(x) = u - x; end M;"
    nmpc = blocks.NMPC(dynamics_of(text), ["x"], horizon=5, r_move=1e-8, preview=source)
    result = system_of({"c.x": "m.x", "m.u": "c.u"}, m=fmu_of(text), c=nmpc, r=source).run(5, 0.25)
    assert_allclose(result["m.x"], result["r.y"], atol=1e-4)


def test_a_delay_has_feedthrough_only_while_it_is_shorter_than_its_period():
    delay = blocks.Delay(0.25, initial=9)
    system = system_of({"b.u": "s.y"}, b=delay, s=blocks.Ramp(4))
    assert (system.run(2, 1)["b.y"].tolist(), delay.feedthrough) == ([9, 3, 7], ("u",))
    assert (system.run(0.5, 0.25)["b.y"].tolist(), delay.feedthrough) == ([9, 0, 1], ())
    delay.period = 0.5
    assert system.run(1, 0.25)["b.y"].tolist() == [9, 9, 1, 1, 3]


def test_a_delay_holds_what_cannot_be_interpolated():
    counter = fmu_of("model M output Integer n = 10*integer(time + 0.5); end M;")
    assert system_of({"b.u": "m.n"}, m=counter, b=blocks.Delay(1.5)).run(4, 1)["b.y"].tolist() == [0, 0, 0, 10, 20]


@pytest.mark.parametrize("executor", ["python", "native"])
@pytest.mark.parametrize(
    "block",
    [
        blocks.Delay(0.25),
        blocks.RateLimiter(0.5),
        blocks.Relay(0.9, -0.9),
        blocks.TransferFunction([1, 2], [1, 1, 3]),
        blocks.StateSpace([[0, 1], [-2, -1]], [0, 1], [1, 0], 1, x_start=[1, 2]),
        lambda t, u, k=2: k * u + t,
    ],
)
def test_a_run_goes_on_exactly_from_a_saved_state(block, executor):
    system = system_of({"b.u": "s.y"}, s=blocks.Sine(frequency_rad_s=2), b=block)
    whole = system.run(4, 0.1, executor="python")["b.y"].tolist()
    system.run(1.5, 0.1, executor=executor, save_state=True).save("first")
    assert system.run(4, 0.1, executor=executor, start_from="first")["b.y"].tolist() == whole[15:]
    with system.start(4, 0.1, executor=executor) as simulation:
        simulation.step(15)
        saved = simulation.save_state()
        simulation.step(12)
        simulation.restore_state(saved)
        simulation.advance_to(4)
        assert simulation.result()["b.y"].tolist() == whole


def test_a_limiter_changes_its_rate_during_a_run_and_keeps_the_unit(two_tank):
    system = system_of({"b.u": "s.y"}, s=blocks.Constant(100), b=blocks.RateLimiter(1, initial=0))
    with system.start(step=1) as simulation:
        simulation.step(2)
        simulation.set("b.rising", 5)
        with refused("initial cannot change during a run"):
            simulation.set("b.initial", 3)
        simulation.step()
        assert simulation.result()["b.y"].tolist() == [0, 1, 6, 11]
    links = {"limiter.u": "m.h1", "relay.u": "m.h1"}
    units = system_of(links, m=two_tank, limiter=blocks.RateLimiter(1), relay=blocks.Relay()).run(1, 1).units
    assert (units["limiter.y"], units["relay.y"]) == ("m", "")


def test_noise_has_its_statistics_and_differs_between_elements():
    readings = response(blocks.Sensor(noise=0.5), [[1, 1]] * 4000)
    assert_allclose([readings.mean(), readings.std(), np.corrcoef(readings.T)[0, 1]], [1, 0.5, 0], atol=0.04)
    assert system_of(b=blocks.Noise(2, 5)).run(4000, 1)["b.y"].std() == pytest.approx(2, rel=0.04)


def test_prbs_is_of_maximum_length():
    values = system_of(b=blocks.PRBS(bits=5)).run(61, 1)["b.y"]
    assert (values[:31] == values[31:]).all()
    assert {values[:31] @ np.roll(values[:31], lag) for lag in range(1, 31)} == {-1}


def test_table():
    file = write("u.csv", "Time,U,v\n0,1,5\n2,3,\n4,7,9\n")
    held, joined = (
        system_of({"g.u": "b.u"}, b=blocks.Table(file, how), g=blocks.Gain(1)).run(5, 1) for how in ("hold", "linear")
    )
    assert held.frame[["b.u", "b.v"]].T.values.tolist() == [[1, 1, 3, 3, 7, 7], [5, 5, 5, 5, 9, 9]]
    assert joined.frame[["b.u", "b.v"]].T.values.tolist() == [[1, 2, 3, 5, 7, 7], [5, 6, 7, 8, 9, 9]]


def test_pid_by_hand():
    errors, zeros = [1, 2, 2, -1, -1], [0] * 5
    assert_allclose(response(blocks.PID(2, ti=4, td=0.5), errors, zeros), [2, 5.75, 5.75, -3, -0.5])
    # On the limit the integral rests for one step, whatever the error's sign.
    assert_allclose(response(blocks.PID(2, ti=4, u_max=4.5), errors, zeros), [2, 4.5, 4.5, -1.25, -1.75])
    assert_allclose(response(blocks.PID(1, td=2, tf=1), [0, 1, 1, 1], zeros[:4]), [0, 2, 1.5, 1.25])
    assert_allclose(response(blocks.PID(1, ti=1, u_max=1, tt=1), [2, 2, 2, -1], zeros[:4]), [1, 1, 1, -1.5])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: blocks.PID(float("nan")), "kp is nan"),
        (lambda: blocks.PID(1, ti=0), "ti is 0, but must be above zero"),
        (lambda: blocks.PID(1, u_min=2, u_max=1), "u_min is above u_max"),
        (lambda: blocks.Steps([1, 0], [1, 2]), "times must increase"),
        (lambda: blocks.Sensor(noise=-1), "noise is -1"),
        (lambda: blocks.Sum("*"), "signs"),
        (lambda: blocks.Delay(-1), "delay is -1, but must be at least 0"),
        (lambda: blocks.RateLimiter(1, 2), "Give it a minus sign"),
        (lambda: blocks.RateLimiter([1, 2], [-1, -1, -1]), "lists of one length"),
        (lambda: blocks.Relay(0, 1), "u_off is above u_on"),
        (lambda: blocks.Sine(frequency=1), "Give frequency_hz or frequency_rad_s"),
        (lambda: blocks.Sine(), "exactly one of"),
        (lambda: blocks.Sine(frequency_hz=1, frequency_rad_s=1), "exactly one of"),
        (lambda: blocks.Chirp(0, 1, 1, method="logarithmic"), "start_hz is 0, but must be above zero"),
        (lambda: blocks.Ramp(after=1), "slope alone, or two of"),
        (lambda: blocks.Ramp(1, after=1, duration=2), "slope alone, or two of"),
        (lambda: blocks.Ramp(-1, after=1), "never gets from before to after"),
    ],
)
def test_bad_settings(make, cause):
    with refused(cause):
        make()
