"""Finds a C compiler and drives it, for this machine or, with zig, for another."""

from __future__ import annotations

import functools
import importlib.util
import os
import platform
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pycosim.support.errors import InputError, unknown
from pycosim.support.processes import run_programs


@dataclass(frozen=True)
class Platform:
    """An operating system and processor that binaries can be built for."""

    name: str  # It is used on the command line, and as the folder in an FMI 2 FMU.
    fmi3_folder: str
    suffix: str
    zig_target: str

    def folder(self, fmi: int) -> str:
        """Returns the name of this platform's folder under binaries/ in an FMU of the given FMI version."""
        return self.name if fmi == 2 else self.fmi3_folder


PLATFORMS = {
    entry.name: entry
    for entry in (
        Platform("linux64", "x86_64-linux", ".so", "x86_64-linux-gnu.2.17"),
        Platform("win64", "x86_64-windows", ".dll", "x86_64-windows-gnu"),
        Platform("darwin64", "x86_64-darwin", ".dylib", "x86_64-macos"),
        Platform("aarch64-linux", "aarch64-linux", ".so", "aarch64-linux-gnu.2.17"),
        Platform("aarch64-windows", "aarch64-windows", ".dll", "aarch64-windows-gnu"),
        Platform("aarch64-darwin", "aarch64-darwin", ".dylib", "aarch64-macos"),
    )
}
ZIG_ADVICE = 'the zig extra: pip install "ziglang>=0.17"'
_MAX_OUTPUT_QUOTED = 3000  # characters


def host_platform() -> Platform:
    machine = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
    system = {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux")
    return next(entry for entry in PLATFORMS.values() if entry.fmi3_folder == f"{machine}-{system}")


def platform_named(name: str) -> Platform:
    for entry in PLATFORMS.values():
        if name in (entry.name, entry.fmi3_folder):
            return entry
    raise InputError(unknown(name, "platform", PLATFORMS))


class CompilerError(InputError):
    """The C compiler failed. `output` is what it printed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


@dataclass(frozen=True)
class Compiler:
    """The command that runs a C compiler, and the platform that it compiles for."""

    command: tuple[str, ...]
    platform: Platform

    @property
    def version(self) -> str:
        return _version(self.command)

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        """Runs the compiler in `folder`. File names should be relative, so that no path ends up in the binary."""
        self.run_all([arguments], folder)

    def run_all(self, argument_lists: Sequence[Sequence[str]], folder: Path) -> None:
        """Runs the compiler once for each list of arguments, with one process at a time on each core."""
        # Fused multiply-add is turned off, so that every platform and both executors round alike.
        flags = ["-ffp-contract=off", "-fno-math-errno"]
        if self.platform.suffix != ".dll":
            flags.append("-fPIC")
        for done in run_programs([[*self.command, *flags, *arguments] for arguments in argument_lists], folder):
            if done.returncode:
                output = done.stdout.strip()
                raise CompilerError(
                    f"The C compiler ({shlex.join(self.command)}) failed:\n{output[-_MAX_OUTPUT_QUOTED:]}\n"
                    f"Set CC to a working compiler, or unset it and install {ZIG_ADVICE}",
                    output,
                )

    def link(self, arguments: Sequence[str], name: str, folder: Path) -> Path:
        """Makes the shared library `name` in `folder`."""
        library = name + self.platform.suffix
        naming = [f"-Wl,-install_name,@rpath/{library}"] if library.endswith(".dylib") else []
        self.run(["-shared", "-s", *naming, *arguments, "-lm", "-o", library], folder)
        return folder / library


def has_zig() -> bool:
    return importlib.util.find_spec("ziglang") is not None


def find_compiler(target: Platform | None = None, spares: Sequence[Path] = ()) -> Compiler:
    """Returns the first there is of CC, the system's compiler, `spares` and zig. Cross-compiling needs zig."""
    host = host_platform()
    target = target or host
    chosen = os.environ.get("CC", "").strip()
    if target == host and chosen:
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        if not shutil.which(command[0]):
            raise InputError(
                f'No C compiler: CC is "{chosen}", which is not a program here.\n'
                f"Unset CC to use gcc, clang or {ZIG_ADVICE}"
            )
        return Compiler(tuple(command), host)
    if target == host:
        for name in ("gcc", "clang", "cc", *map(str, spares)):
            if path := shutil.which(name):
                return Compiler((path,), host)
    if has_zig():
        return Compiler((sys.executable, "-m", "ziglang", "cc", "-target", target.zig_target), target)
    if target == host:
        raise InputError(f"No C compiler was found. Install gcc or clang, or {ZIG_ADVICE}")
    raise InputError(f"Compiling for {target.name} needs {ZIG_ADVICE}")


@functools.cache
def _version(command: tuple[str, ...]) -> str:
    return run_programs([[*command, "--version"]], None)[0].stdout.partition("\n")[0]


def fmi_headers() -> Path:
    """Returns the folder with the FMI standard's C headers, which FMPy ships."""
    spec = importlib.util.find_spec("fmpy")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "c-code"
