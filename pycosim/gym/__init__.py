"""FMUs as Gymnasium environments. Importing this registers the tank tasks."""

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
    """`gymnasium.make_vec` with the native vector environment, which is also its default for these tasks."""
    return _gymnasium.make_vec(id, num_envs, "vector_entry_point", **settings)  # type: ignore[arg-type]
