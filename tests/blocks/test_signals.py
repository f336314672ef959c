import numpy as np
import pytest
from helpers import refused, system_of, write
from numpy.testing import assert_allclose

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
        (blocks.Delay(), [[[1, 2], [3, 4]]], [[0, 0], [1, 2]]),
        (blocks.Sensor(offset=0.1, resolution=0.5), [[0.1, 0.2, 1]], [0, 0.5, 1]),
        (blocks.Lookup([1, 2], [20, 10]), [[1, 2, 3]], [20, 10, 3]),
        (blocks.Policy(lambda observation: 2 * observation.sum(), u_max=5), [[[1, 1], [2, 2]]], [4, 5]),
    ],
)
def test_signal_blocks(block, inputs, values):
    assert_allclose(response(block, *inputs), values)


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
        (lambda: response(blocks.Delay(1.5), [1, 2]), "does not divide the delay"),
    ],
)
def test_bad_settings(make, cause):
    with refused(cause):
        make()
