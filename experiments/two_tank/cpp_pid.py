"""A block whose algorithm is in pid.cpp, which is compiled when it is first needed."""

import functools
import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

import numpy as np
import platformdirs
import pybind11

import pycosim

SOURCE = Path(__file__).with_name("pid.cpp")


def compile_to(library: Path) -> None:
    found = shutil.which("c++") or shutil.which("g++") or shutil.which("clang++")
    compiler = shlex.split(os.getenv("CXX", "")) or ([found] if found else [sys.executable, "-m", "ziglang", "c++"])
    flags = ["-std=c++17", "-O1", "-ffp-contract=off", "-shared", "-fPIC"]
    flags += [f"-I{pybind11.get_include()}", f"-I{sysconfig.get_path('include')}"]
    flags += {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": [f"-L{sys.base_prefix}/libs", f"-lpython3{sys.version_info.minor}", "-static-libstdc++"],
    }.get(sys.platform, [])
    library.parent.mkdir(parents=True, exist_ok=True)
    draft = library.with_name(f"{os.getpid()}-{library.name}")
    done = subprocess.run([*compiler, SOURCE, *flags, "-o", draft], capture_output=True, text=True)
    if done.returncode:
        raise pycosim.InputError(f"{SOURCE} needs a C++ compiler and Python's headers. It said:\n{done.stderr[-2000:]}")
    draft.replace(library)


@functools.cache
def native() -> ModuleType:
    cache = Path(os.getenv("PYCOSIM_CACHE") or platformdirs.user_cache_dir("pycosim", appauthor=False))
    name = hashlib.sha256(SOURCE.read_bytes()).hexdigest()[:16] + sysconfig.get_config_var("EXT_SUFFIX")
    if not (library := cache / "cpp" / name).exists():
        compile_to(library)
    spec = importlib.util.spec_from_file_location("native_pid", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class CppPID(pycosim.Block):
    inputs = ("setpoint", "measurement")
    outputs = ("u",)
    units = {"setpoint": "=measurement"}

    def __init__(self, kp: float, ti: float, td: float, u_min: float, u_max: float) -> None:
        self.make = functools.partial(native().Pid, kp, ti, td, u_min, u_max)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self.pid = self.make(period)

    def output(self, t: float, setpoint: float, measurement: float) -> float:
        return self.pid.output(setpoint - measurement)

    def update(self, t: float, setpoint: float, measurement: float) -> None:
        self.pid.update(setpoint - measurement)
