"""Trains a linear policy on PC-Gym's task by the cross-entropy method, and compares it with PI, LQR and NMPC."""

from pathlib import Path

import gymnasium
import matplotlib.pyplot as plt
import numpy as np

import pycosim
from pycosim.blocks import NMPC, PID, StateFeedback, Steps
from pycosim.gym import BlockPolicy, make_vec

TASK, OUT = "pycosim/QuadrupleTank-v0", Path("results/quadruple_tank_learning")
POPULATION, ELITE, GENERATIONS, EPISODES = 400, 40, 60, 20
LOW, HIGH = 0.1, 10  # PC-Gym's voltages


def act(weights: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """Affine in the two errors and setpoints. It takes one policy, or a batch of them."""
    errors, setpoints = observation[..., 4:] - observation[..., 2:4], observation[..., 4:]
    features = np.concatenate([10 * errors, setpoints, np.ones_like(errors[..., :1])], axis=-1)
    return np.clip(5 + 5 * (weights @ features[..., None])[..., 0], LOW, HIGH)


def train(rng: np.random.Generator) -> tuple[np.ndarray, list[float]]:
    envs, mean, spread, progress = make_vec(TASK, POPULATION), np.zeros((2, 5)), np.full((2, 5), 2.0), []
    for _ in range(GENERATIONS):
        weights, returns = rng.normal(mean, spread, (POPULATION, 2, 5)), np.zeros(POPULATION)
        observation, truncated = envs.reset()[0], [False]
        while not truncated[0]:
            observation, rewards, _, truncated, _ = envs.step(act(weights, observation))
            returns += rewards
        elite = np.argsort(returns)[-ELITE:]
        mean, spread = weights[elite].mean(axis=0), weights[elite].std(axis=0) + 0.02
        progress.append(returns[elite].mean())
    return mean, progress


def controllers(env: gymnasium.Env, learned: np.ndarray) -> dict:
    """New ones for each episode, since they have state."""
    plant, limits = pycosim.Dynamics("Tanks.Systems.QuadrupleTank"), {"u_min": LOW, "u_max": HIGH}
    # Pump 1 feeds tank 4, and pump 2 tank 3.
    loops = [
        BlockPolicy(PID(60, 150, bias=5, **limits), env, {"setpoint": f"{h}_SP", "measurement": h})
        for h in ("h4", "h3")
    ]
    lqr = StateFeedback(plant, {"h3": 0.3, "h4": 0.25}, q={"h3": 1, "h4": 1}, r=1e-4, **limits)
    schedule = Steps([0, 500], [[0.5, 0.2], [0.1, 0.3]])
    return {
        "PI": lambda observation: np.concatenate([loop(observation) for loop in loops]),
        "LQR": BlockPolicy(lqr, env),
        "learned": lambda observation: act(learned, observation),
        "NMPC": BlockPolicy(NMPC(plant, ["h3", "h4"], horizon=5, **limits), env),
        "NMPC, preview": BlockPolicy(NMPC(plant, ["h3", "h4"], horizon=5, preview=schedule, **limits), env),
    }


def play(env: gymnasium.Env, policy, options: dict) -> tuple[float, np.ndarray]:
    (observation, info), total, truncated = env.reset(options=options), 0.0, False
    path = [info["state"]]
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy(observation))
        total += reward
        path.append(info["state"])
    return total, np.array(path)


rng, env = np.random.default_rng(0), gymnasium.make(TASK)
learned, progress = train(rng)
starts = [{}, *({"state": rng.uniform(0.05, 0.5, 4)} for _ in range(EPISODES))]
played = [{name: play(env, policy, start) for name, policy in controllers(env, learned).items()} for start in starts]

figure, (training, *levels) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
print(f"{'return':15}{'own start':>10}   mean of {EPISODES} random starts")
for number, (name, (total, path)) in enumerate(played[0].items()):
    print(f"{name:15}{total:10.4f}{np.mean([episode[name][0] for episode in played[1:]]):10.4f}")
    training.axhline(total, color=f"C{number}", linewidth=1, label=f"{name}: {total:.3f}")
    for axes, tank in zip(levels, (3, 4)):
        axes.plot(np.arange(len(path)) * env.unwrapped.dt, path[:, tank - 1], color=f"C{number}")
        axes.set(xlabel="time (s)", ylabel=f"h{tank} (m)")
for axes, setpoints in zip(levels, ([0.5, 0.1, 0.1], [0.2, 0.3, 0.3])):
    axes.step([0, 500, 983], setpoints, "k--", where="post", linewidth=1)
training.plot(progress, "k.", label="elite during training")
training.set(xlabel="generation", ylabel="return", ylim=(-1, -0.4))
training.legend(loc="lower right")
OUT.mkdir(parents=True, exist_ok=True)
figure.savefig(OUT / "returns.png", dpi=110)
print(f"Plot: {OUT / 'returns.png'}")
