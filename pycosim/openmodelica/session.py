"""Has omc carry out scripting commands, and reads its answers."""

from __future__ import annotations

import os
import re
import socket
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from subprocess import CompletedProcess

from pycosim.openmodelica.installation import Installation
from pycosim.support.errors import InputError
from pycosim.support.processes import cause_of_death, run_program

_ADVICE = "To do without OpenModelica, use --backend embedded."
_STRING = re.compile(r'"([^"\\]*(?:\\.[^"\\]*)*)"', re.DOTALL)
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
# omc prints one of these for a command that failed. The last is runScript's word for one that it could not run.
_FAILURES = ("", "\n", '""\n', "false\n", "Failed")
# These lines do not explain a crash: answers, the server's greeting, and the frames of a backtrace.
_ROUTINE_LINE = re.compile(r'|true|""|Created ZeroMQ Server\.|Dumped server port.*|.*\[0x[0-9a-f]+\]')
_MAX_LINES_QUOTED = 20


class Crash(InputError):
    """omc ended before it had answered."""


@dataclass(frozen=True)
class Answer:
    """The result of one command."""

    value: str  # A string has its quotes and escapes removed.
    messages: str  # What getErrorString() gave afterwards.
    failed: bool  # The value was false or empty.


def ask(installation: Installation, commands: Sequence[str], folder: Path) -> list[Answer]:
    """Carries out the commands in one omc, which works in `folder`, up to the first that fails.

    omc sees no library but those that the commands load, and does not go to the network.
    Raises Crash if omc crashes.
    """
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
        return converse(installation, commands, folder, _offline_variables(Path(name)))


def converse(
    installation: Installation, commands: Sequence[str], folder: Path, variables: Mapping[str, str]
) -> list[Answer]:
    """Like `ask`, but with the given environment variables in place of those that keep omc off the network."""
    environment = {**installation.environment(), **variables}
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
        stems = [Path(name, str(number)) for number in range(len(commands))]
        statements = [_prepare(command, stem) for command, stem in zip(commands, stems)]
        try:
            done = _run_statements(installation, statements, folder, environment, Path(name))
        except OSError as error:
            raise InputError(
                f"OpenModelica ({installation.omc}) cannot be started in {folder}: {error.strerror}.\n{_ADVICE}"
            ) from None
        answers = []
        for command, stem in zip(commands, stems):
            if not stem.with_suffix(".done").exists():
                raise Crash(_crash_message(installation, command, done))
            answers.append(_read_answer(stem))
            if answers[-1].failed:
                break
        return answers


def literal(text: str | Path) -> str:
    """Returns a string literal of omc's scripting language."""
    text = text.as_posix() if isinstance(text, Path) else text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _offline_variables(home: Path) -> dict[str, str]:
    """Makes an empty home, and returns the environment variables that keep omc off the network.

    omc reads or downloads its package index only if the user's library folder is on its library path.
    """
    # When that folder is empty, an omc that came with libraries unpacks them there and fetches the index too.
    (home / ".openmodelica" / "libraries" / "occupied").mkdir(parents=True)
    (home / "empty").mkdir()
    return {"HOME": str(home), "APPDATA": str(home), "OPENMODELICALIBRARY": str(home / "empty")}


def _prepare(command: str, stem: Path) -> str:
    """Writes one command to a script, and returns the statements that run it and end omc if it fails.

    The answer comes back in files named like `stem`, so that it is kept apart from whatever else omc prints.
    """
    stem.with_suffix(".mos").write_text(f"{command};\n", encoding="utf-8", errors="surrogateescape", newline="")
    script = literal(stem.with_suffix(".mos"))
    value = literal(stem.with_suffix(".value"))
    messages = literal(stem.with_suffix(".messages"))
    done = literal(stem.with_suffix(".done"))
    failed = " or ".join(f"pycosimValue == {literal(failure)}" for failure in _FAILURES)
    # omc evaluates the arguments of a call twice, hence the variables. Inside an `if` it does not print them.
    return (
        f"if true then pycosimValue := runScript({script}); pycosimSaid := getErrorString(); "
        f'writeFile({value}, pycosimValue); writeFile({messages}, pycosimSaid); writeFile({done}, ""); end if; '
        f"if {failed} then exit(0); end if;"
    )


def _run_statements(
    installation: Installation, statements: list[str], folder: Path, environment: dict[str, str], scratch: Path
) -> CompletedProcess[str]:
    """Sends the statements to omc as a server, or runs them as one script where it cannot be a server."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # omc refuses to be a server for root.
    if is_root or not _has_loopback():
        script = scratch / "all.mos"
        script.write_text("\n".join([*statements, ""]), encoding="utf-8")
        return run_program([installation.omc, "--locale=C", script], folder, environment)
    from pycosim.openmodelica.server import send_to_server

    return send_to_server(installation, statements, folder, environment, scratch)


def _has_loopback() -> bool:
    """Tells whether a local server can be reached. A sandbox may have no network at all."""
    try:
        with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname(), 1):
            return True
    except OSError:
        return False


def _read_answer(stem: Path) -> Answer:
    printed = stem.with_suffix(".value").read_bytes().decode(errors="replace")
    messages = stem.with_suffix(".messages").read_bytes().decode(errors="replace")
    failed = printed in _FAILURES
    value = "" if printed == "Failed" else printed.removesuffix("\n")
    if string := _STRING.fullmatch(value):
        value = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), string[1], flags=re.DOTALL)
    # A fault in the command itself is reported with the name of its temporary file.
    return Answer(value, messages.replace(stem.with_suffix(".mos").as_posix(), "<command>"), failed)


def _crash_message(installation: Installation, command: str, done: CompletedProcess[str]) -> str:
    lines = [line for line in done.stdout.splitlines() if not _ROUTINE_LINE.fullmatch(line)]
    output = "\n".join(lines[-_MAX_LINES_QUOTED:]) or "nothing"
    return (
        f"OpenModelica ({installation.omc}) ended with {cause_of_death(done.returncode)} "
        f"during {command.partition('(')[0]}. It said:\n{output}\n{_ADVICE}"
    )
