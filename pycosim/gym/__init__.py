"""Modelica models and FMUs as Gymnasium environments, for reinforcement learning.

`FMUEnv` makes an environment of any model, and `FMUVectorEnv` steps many episodes of it at once. `BlockPolicy` lets a
controller block act in one, as a baseline for a learnt policy. Actions and observations are in physical units, so use
Gymnasium's wrappers to normalise them. The module needs pycosim's `gym` extra.

Importing it registers the tasks "pycosim/TwoTank-v0", "pycosim/ThreeTank-v0" and "pycosim/QuadrupleTank-v0", for
`gymnasium.make` and `make_vec`. Both take any setting of `FMUEnv` in place of the task's own, as in
`gymnasium.make("pycosim/TwoTank-v0", noise=0.01)`.
"""

try:
    import gymnasium as _gymnasium
except ImportError:
    raise ImportError("pycosim.gym needs the gym extra: pip install gymnasium") from None

from pycosim.gym.env import FMUEnv, FMUVectorEnv
from pycosim.gym.policy import BlockPolicy
from pycosim.gym.registered import TASKS as _TASKS

__all__ = ["BlockPolicy", "FMUEnv", "FMUVectorEnv", "make_vec"]

for _name, _settings in _TASKS.items():
    _gymnasium.register(_name, "pycosim.gym:FMUEnv", vector_entry_point="pycosim.gym:FMUVectorEnv", kwargs=_settings)


def make_vec(id: str, num_envs: int = 1, **settings: object) -> _gymnasium.vector.VectorEnv:
    """Makes a vector environment of a registered task, which steps all of its episodes in one call of machine code.

    It is `gymnasium.make_vec` with the mode "vector_entry_point", which is also Gymnasium's default for these tasks.

    Parameters
    ----------
    id : str
        The task, such as "pycosim/TwoTank-v0", "pycosim/ThreeTank-v0" or "pycosim/QuadrupleTank-v0".
    num_envs : int, default 1
        The number of episodes that run side by side.
    **settings : keyword arguments
        Arguments of `FMUVectorEnv` that replace the task's own: `model`, `step`, `steps`, `actions`, `observations`,
        `setpoints`, `r_scale`, `move_penalty`, `reward`, `constraints`, `constraint_penalty`,
        `terminate_on_violation`, `disturbances`, `noise`, `parameters`, `randomize`, `state`, `source`, `solver`,
        `tolerance`, `render_mode` and `max_episode_steps`.

    Returns
    -------
    FMUVectorEnv
        The environment. Call its `reset` before the first step.

    Raises
    ------
    InputError
        If a setting is unknown, or does not fit the model.
    gymnasium.error.Error
        If no task of that name is registered.

    Examples
    --------
    >>> from pycosim.gym import make_vec
    >>> envs = make_vec("pycosim/TwoTank-v0", num_envs=8, noise=0.001)
    >>> observations, info = envs.reset(seed=0)
    >>> observations.shape, envs.observation_names
    ((8, 3), ['h1', 'h2', 'h2_SP'])
    >>> envs.close()
    """
    return _gymnasium.make_vec(id, num_envs, "vector_entry_point", **settings)  # type: ignore[arg-type]
