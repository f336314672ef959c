"""Runs omc as a server, and talks to it through OMPython."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Sequence
from pathlib import Path
from subprocess import CompletedProcess, Popen
from typing import Any

from OMPython import OMCSessionPort, OMSessionException

from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError
from pycosim.support.programs import ProgramGroup

_SECONDS_TO_START = 60
_SECONDS_BETWEEN_POLLS = 0.01

logging.getLogger("OMPython").addHandler(logging.NullHandler())  # Its errors also come back as exceptions.


class _OmcEnded(Exception):
    """omc has ended, after a failed command or by a crash."""


class _WatchedSocket:
    """Wraps OMPython's socket, which would wait for ever for an answer from an omc that has ended."""

    def __init__(self, socket: Any, process: Popen[bytes]) -> None:
        self._socket = socket
        self._process = process

    def send_string(self, text: str, flags: int) -> None:
        self._require_running()
        self._socket.send_string(text, flags=flags)

    def recv_string(self) -> str:
        while not self._socket.poll(1000 * _SECONDS_BETWEEN_POLLS):
            self._require_running()
        return self._socket.recv().decode(errors="replace")

    def close(self) -> None:
        self._socket.close()

    def _require_running(self) -> None:
        if self._process.poll() is not None:
            raise _OmcEnded


class _Session(OMCSessionPort):
    """A session with an omc that we started. One that OMPython starts would get our folder and environment."""

    def watch(self, process: Popen[bytes]) -> None:
        self._omc_zmq: Any = _WatchedSocket(self._omc_zmq, process)

    def close(self) -> None:
        self._omc_zmq.close()
        self._omc_loghandle.close()
        self._omc_logfile.unlink(missing_ok=True)


def send_to_server(
    installation: Installation, statements: Sequence[str], folder: Path, environment: dict[str, str], scratch: Path
) -> CompletedProcess[str]:
    """Sends the statements to a new omc until it ends, and returns how it ended."""
    # omc writes its address to a file in the temporary folder.
    environment = environment | dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(scratch))
    with ProgramGroup() as group:
        omc = group.start([installation.omc, "--locale=C", "--interactive=zmq"], folder, environment)
        try:
            with contextlib.closing(_Session(_address(omc.process, scratch), timeout=_SECONDS_TO_START)) as session:
                session.watch(omc.process)
                for statement in [*statements, "exit(0)"]:
                    session.sendExpression(statement, parsed=False, raise_on_error=False)
        except _OmcEnded:
            pass
        except (OMSessionException, TimeoutError) as error:
            raise InputError(
                f"OpenModelica ({installation.omc}) cannot be reached through OMPython: {error}\n"
                "Allow connections within this machine, or use --backend embedded."
            ) from None
        return omc.wait()


def _address(process: Popen[bytes], scratch: Path) -> str:
    """Waits for the server to write its address into `scratch`, and returns it."""
    deadline = time.monotonic() + _SECONDS_TO_START
    while process.poll() is None:
        for file in scratch.glob("openmodelica*.port*"):
            if address := file.read_text(encoding="utf-8").strip():
                return address
        if time.monotonic() > deadline:
            raise TimeoutError(f"it gave no address in {_SECONDS_TO_START} s.")
        time.sleep(_SECONDS_BETWEEN_POLLS)
    raise _OmcEnded
