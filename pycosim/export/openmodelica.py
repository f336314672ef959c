"""The exporter that drives OpenModelica's compiler, omc."""

from __future__ import annotations

import functools
import logging
import os
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

from pycosim.modelica.sources import Sources
from pycosim.modelica.tokens import quoted
from pycosim.support.errors import InputError

_WAY_OUT = "To export without OpenModelica, use --backend embedded."
_WRAPPER = "PycosimExport"
_SERVER_START_SECONDS = 30


def find_omc() -> Path | None:
    """Looks where OMPython looks: in OPENMODELICAHOME, then on the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc", path=str(Path(home, "bin"))) if home else None
    found = found or shutil.which("omc")
    return Path(found) if found else None


def commands(sources: Sources, folder: Path) -> list[str]:
    """The scripting commands of an export. Each answers `false` or "" on failure."""
    steps = [f"cd({quoted(folder.as_posix())})"]
    # Libraries that others use come first, or omc would go looking for them by itself.
    for file in dict.fromkeys(Path(root.head.file).absolute() for root in reversed(sources.reached_roots)):
        steps.append(f"loadFile({quoted(file.as_posix())})")
    if sources.modification:
        steps.append(f"loadString({quoted(sources.wrapper(_WRAPPER))})")
    return [
        *steps,
        # Without this the FMU takes one explicit Euler step for each communication step.
        'setCommandLineOptions("--fmiFlags=s:cvode")',
        f'buildModelFMU({_WRAPPER if sources.modification else sources.model}, version="2.0", fmuType="me_cs", '
        f'fileNamePrefix={quoted(sources.identifier)}, platforms={{"static"}})',
    ]


class OpenModelica:
    name = "openmodelica"

    def __init__(self, omc: Path) -> None:
        self.omc = omc

    @property
    def version(self) -> str:
        return _version(self.omc)

    def export(self, sources: Sources, target: Path) -> None:
        # omc refuses to be a server for root, and OMPython would wait for it for minutes.
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        send = self._by_script if is_root else self._by_session
        with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            said = send(commands(sources, folder), folder)
            built = next(folder.glob("*.fmu"), folder)
            if said is not None or not zipfile.is_zipfile(built):
                raise InputError(
                    f"OpenModelica ({self.omc}) could not export {sources.model}. It said:\n"
                    f"{(said or '').strip() or 'nothing, and wrote no FMU.'}\n{_WAY_OUT}"
                )
            shutil.copyfile(built, target)

    def _by_session(self, steps: list[str], folder: Path) -> str | None:
        """None if all went well, else omc's message."""
        from OMPython import OMCSessionLocal, OMSessionException

        logging.getLogger("OMPython").addHandler(logging.NullHandler())  # its errors come back as exceptions
        try:
            session = OMCSessionLocal(timeout=_SERVER_START_SECONDS, omhome=str(self.omc.parent.parent))
            for step in steps:
                if _is_failure(session.sendExpression(step, parsed=False)):
                    return f"{step} failed. " + session.sendExpression("getErrorString()", parsed=False)
        except (OMSessionException, OSError) as error:
            return str(error)
        return None

    def _by_script(self, steps: list[str], folder: Path) -> str | None:
        """omc prints each statement's value, so the output alternates between answers and messages."""
        script = folder / "export.mos"
        script.write_text("".join(f"{step};\ngetErrorString();\n" for step in steps), encoding="utf-8")
        done = _run(self.omc, "--locale=C", script.name, folder=folder)
        lines = done.stdout.splitlines()
        if done.returncode or "false" in lines or not any(line.endswith('.fmu"') for line in lines):
            noise = ("true", "false", '""', '"', quoted(folder.as_posix()))
            return "\n".join(line.removeprefix('"') for line in lines if line not in noise)
        return None


def _is_failure(answer: str) -> bool:
    return answer.strip() in ("false", '""', "")


def _run(omc: Path, *arguments: str, folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            [omc, *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"OpenModelica ({omc}) cannot be started: {error.strerror}.\n{_WAY_OUT}") from None


@functools.cache
def _version(omc: Path) -> str:
    done = _run(omc, "--version")
    if done.returncode:
        raise InputError(f"OpenModelica ({omc}) does not run. It said:\n{done.stdout.strip()}\n{_WAY_OUT}")
    return done.stdout.strip()
