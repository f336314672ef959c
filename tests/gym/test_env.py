import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SPRING, fmu_of, reference, refused
from numpy.testing import assert_allclose, assert_array_equal

import pycosim
from pycosim import blocks
from pycosim.gym import BlockPolicy, FMUEnv, FMUVectorEnv, make_vec

TASK = "pycosim/QuadrupleTank-v0"


def spring(kind=FMUEnv, **settings):
    usual = {
        "step": 0.5,
        "steps": 10,
        "actions": {"f": (-5, 5)},
        "observations": {"x": (-9, 9), "v": (-9, 9)},
        "setpoints": {"x": 1},
    }
    return kind(fmu_of(SPRING), **usual | settings)


def play(env, policy, **options):
    steps = [(env.reset(**options)[0], 0.0, False, False, {})]
    while not any(steps[-1][2:4]):
        steps.append(env.step(policy(steps[-1][0])))
    return steps


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", ["QuadrupleTank", "TwoTank", "ThreeTank"])
def test_gymnasiums_checker(name):
    env = gymnasium.make(f"pycosim/{name}-v0", render_mode="rgb_array").unwrapped
    check_env(env)
    assert env.render().std() > 0


@pytest.mark.parametrize(("file", "total"), [("fixed_actions", -6.35500), ("oracle", -0.97162)])
def test_pcgyms_episodes(file, total):
    table = reference(f"four_tank_pcgym_{file}.csv")
    actions = iter(table[["v1", "v2"]].values)
    observations, rewards, terminated, truncated, infos = zip(*play(gymnasium.make(TASK), lambda _: next(actions)))
    assert observations[0].tolist() == [0.141, 0.112, 0.072, 0.42, 0.5, 0.2] and truncated[-1] and not any(terminated)
    known = table.dropna().iloc[1:]
    assert_allclose([infos[k]["state"] for k in known["step"]], known[["h1", "h2", "h3", "h4"]], atol=5e-5, rtol=0)
    assert_allclose([rewards[k] for k in known["step"]], known["reward"], atol=1e-4)
    assert_array_equal([observations[k - 1][4:] for k in known["step"]], known[["h3_setpoint", "h4_setpoint"]])
    assert sum(rewards) == pytest.approx(total, abs=1e-3)


def test_the_edges_of_the_box():
    env = gymnasium.make(TASK)
    assert play(env, lambda _: [0, 0])[-1][0][:4].max() < 1e-8
    observation, *_, info = play(env, lambda _: [99, 99])[-1]
    assert observation[2] == 0.6 and info["state"][2] == pytest.approx(0.733, abs=1e-3)
    assert env.reset(options={"state": [0.1, 0.2, 0.3, 0.4]})[0][:4].tolist() == [0.1, 0.2, 0.3, 0.4]
    assert env.reset()[0][0] == 0.141
    for action, cause in (([np.nan, 1], "must be finite"), ([1], "shape"), ([[1, 1]], "shape")):
        with refused(cause):
            env.step(action)
    with refused("below its min"):
        env.reset(options={"state": [-1, 0, 0, 0]})


def test_rewards_constraints_and_disturbances():
    steps = play(spring(r_scale=2, move_penalty=0.5), lambda observation: [1.0 + (observation[0] > 0)])
    assert steps[2][1] == pytest.approx(-2 * (steps[2][0][0] - 1) ** 2 - 0.5)
    *_, (observation, reward, terminated, truncated, info) = play(
        spring(constraints={"x": (None, 1)}, constraint_penalty=7, reward=lambda v: v["time"]), lambda _: [5]
    )
    assert observation[0] > 1 and terminated and not truncated and reward == info["time"] - 7
    path = fmu_of("model M input Real u, d; output Real x(start=0, fixed=true); equation der(x) = u + d; end M;")
    env = FMUEnv(
        path,
        step=1,
        steps=3,
        actions={"u": (0, 1)},
        observations={"x": (0, 99)},
        setpoints={"x": 0},
        disturbances={"d": lambda t: t},
    )
    assert [step[0][0] for step in play(env, lambda _: [1])] == pytest.approx([0, 1, 3, 6])


def test_seeds_repeat_and_a_pickle_goes_on_where_it_was():
    env = spring(noise=0.1, randomize={"k": (1, 4)})
    first, same, other = ([step[0] for step in play(env, lambda _: [1], seed=seed)] for seed in (1, 1, 2))
    assert np.array_equal(first, same) and not np.allclose(first, other)
    env.reset(seed=1)
    env.step([1])
    assert_array_equal(pickle.loads(pickle.dumps(env)).step([1])[0], first[2])


@pytest.mark.parametrize(("mode", "constraints"), [("sync", {"h3": (None, 0.3)}), ("async", {})])
def test_the_native_vector_environment_equals_gymnasiums(mode, constraints):
    settings = {"constraints": constraints, "steps": 25}
    ours, theirs = make_vec(TASK, 3, **settings), gymnasium.make_vec(TASK, 3, mode, **settings)
    assert isinstance(ours, FMUVectorEnv)
    assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    ends = np.zeros(2)
    for actions in np.random.default_rng(0).uniform(0, [[3], [10], [15]], (80, 3, 2)):
        outcome = ours.step(actions)
        for a, b in zip(outcome[:4], theirs.step(actions)):
            assert_allclose(a, b, rtol=1e-14)
        ends += np.sum(outcome[2:4], axis=1)
    theirs.close()
    assert ends[1] >= 3 and (ends[0] >= 3 or not constraints)


def test_nmpc_as_a_policy_reaches_the_best_returns():
    env, plant = gymnasium.make(TASK), pycosim.Dynamics("Tanks.Systems.QuadrupleTank")
    policies = [
        BlockPolicy(blocks.NMPC(plant, ["h3", "h4"], 5, u_min=0.1, u_max=10, preview=x), env)
        for x in (None, blocks.Steps([0, 500], [[0.5, 0.2], [0.1, 0.3]]))
    ]
    plain, previewing = (sum(step[1] for step in play(env, policy)) for policy in policies)
    assert plain > -0.52 and previewing == pytest.approx(-0.41662, abs=1e-3)


def test_one_loop_in_both_worlds():
    from helpers import system_of

    class Agent:
        def predict(self, observation, deterministic=False):
            return np.array([3 * (observation[2] - observation[0]) * deterministic]), None

    env = spring()
    links = {"a.observation": ["p.x", "p.v", "r.y"], "p.f": "a.action"}
    result = system_of(links, p=fmu_of(SPRING), r=blocks.Constant(1), a=blocks.Policy(Agent(), -5, 5)).run(5, 0.5)
    steps = play(env, BlockPolicy(blocks.PID(3), env, {"setpoint": "x_SP", "measurement": "x"}))
    assert_allclose([step[0][0] for step in steps], result["p.x"], atol=1e-12)
    assert result["p.x"].max() > 0.5


def test_a_disturbance_acts_from_the_reset_on():
    path = fmu_of("model M input Real u, d; output Real y=u + d; end M;")
    env = FMUEnv(
        path,
        step=1,
        steps=3,
        actions={"u": (0, 1)},
        observations={"y": (0, 9)},
        setpoints={"y": 1},
        disturbances={"d": [4, 5]},
    )
    assert [env.reset()[0][0] for _ in range(2)] == [4, 4]


@pytest.mark.parametrize("seed", [3, [8, 5, 1]])
def test_the_vector_environment_does_as_gymnasiums_own(seed):
    settings = {"num_envs": 3, "max_episode_steps": 3, "noise": 0.01, "randomize": {"a1": (6e-5, 8e-5)}}
    ours, theirs = make_vec(TASK, **settings), gymnasium.make_vec(TASK, vectorization_mode="sync", **settings)
    assert isinstance(ours, FMUVectorEnv) and ours.get_attr("dt") == theirs.get_attr("dt")
    assert_array_equal(ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0])
    for step in range(9):
        if step == 1:
            assert_array_equal(
                *(x.reset(options={"reset_mask": np.array([False, True, False])})[0] for x in (ours, theirs))
            )
        for own, other in list(zip(*(env.step(np.full((3, 2), 3.0)) for env in (ours, theirs))))[:4]:
            assert_allclose(own, other, rtol=1e-12)


def test_a_model_starts_inside_the_actions_box():
    path = fmu_of('model M input Real u; output Real y=u; equation assert(u > 0, "no"); end M;')
    assert (
        FMUEnv(path, step=1, steps=3, actions={"u": (1, 3)}, observations={"y": (0, 9)}, setpoints={"y": 1}).reset()[0][
            0
        ]
        == 1
    )
