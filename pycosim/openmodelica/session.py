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

_WAY_OUT = "To do without OpenModelica, use --backend embedded."
_STRING = re.compile(r'"([^"\\]*(?:\\.[^"\\]*)*)"', re.DOTALL)
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
# What omc prints for a command that failed. The last is runScript's own word for one that it could not run.
_FAILURES = ("", "\n", '""\n', "false\n", "Failed")
# Lines that do not explain a crash: answers, the server's greeting, and the frames of a backtrace.
_ROUTINE = re.compile(r'|true|""|Created ZeroMQ Server\.|Dumped server port.*|.*\[0x[0-9a-f]+\]')
_MOST_LINES_QUOTED = 20


class Crash(InputError):
    """omc ended before it had answered."""


@dataclass(frozen=True)
class Answer:
    """What omc answered, with a string unquoted; what getErrorString() then gave; and whether it was false or empty."""

    value: str
    messages: str
    failed: bool


def ask(installation: Installation, commands: Sequence[str], folder: Path) -> list[Answer]:
    """Carries out the commands in one omc, which works in `folder`, up to the first that fails.

    omc sees no library but those that the commands load, and does not go to the network.
    Raises Crash if omc crashes.
    """
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
        return converse(installation, commands, folder, _offline(Path(name)))


def converse(
    installation: Installation, commands: Sequence[str], folder: Path, variables: Mapping[str, str]
) -> list[Answer]:
    """Like `ask`, but with the given environment variables in place of those that keep omc off the network."""
    environment = {**installation.environment(), **variables}
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as name:
        stems = [Path(name, str(number)) for number in range(len(commands))]
        statements = [_prepare(command, stem) for command, stem in zip(commands, stems)]
        try:
            done = _carry_out(installation, statements, folder, environment, Path(name))
        except OSError as error:
            raise InputError(
                f"OpenModelica ({installation.omc}) cannot be started in {folder}: {error.strerror}.\n{_WAY_OUT}"
            ) from None
        answers = []
        for command, stem in zip(commands, stems):
            if not stem.with_suffix(".done").exists():
                raise Crash(_crash(installation, command, done))
            answers.append(_read_answer(stem))
            if answers[-1].failed:
                break
        return answers


def literal(text: str | Path) -> str:
    """A string of omc's scripting language."""
    text = text.as_posix() if isinstance(text, Path) else text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _offline(home: Path) -> dict[str, str]:
    """omc reads or downloads its package index only if the user's library folder is on its library path."""
    # When that folder is empty, an omc that came with libraries unpacks them there and fetches the index too.
    (home / ".openmodelica" / "libraries" / "occupied").mkdir(parents=True)
    (home / "empty").mkdir()
    return {"HOME": str(home), "APPDATA": str(home), "OPENMODELICALIBRARY": str(home / "empty")}


def _prepare(command: str, stem: Path) -> str:
    """The statements that run one command, and end omc if it fails.

    Both routes send these, and the answers come back in files, apart from whatever else omc prints.
    """
    stem.with_suffix(".mos").write_text(f"{command};\n", encoding="utf-8", errors="surrogateescape", newline="")
    script, value, messages, done = (literal(stem.with_suffix(end)) for end in (".mos", ".value", ".messages", ".done"))
    failed = " or ".join(f"pycosimValue == {literal(failure)}" for failure in _FAILURES)
    # omc evaluates the arguments of a call twice, hence the variables. Inside an `if` it does not print them.
    return (
        f"if true then pycosimValue := runScript({script}); pycosimSaid := getErrorString(); "
        f'writeFile({value}, pycosimValue); writeFile({messages}, pycosimSaid); writeFile({done}, ""); end if; '
        f"if {failed} then exit(0); end if;"
    )


def _carry_out(
    installation: Installation, statements: list[str], folder: Path, environment: dict[str, str], scratch: Path
) -> CompletedProcess[str]:
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom omc refuses to be a server
    if is_root or not _has_loopback():
        script = scratch / "all.mos"
        script.write_text("\n".join([*statements, ""]), encoding="utf-8")
        return run_program([installation.omc, "--locale=C", script], folder, environment)
    from pycosim.openmodelica.server import send_to_server

    return send_to_server(installation, statements, folder, environment, scratch)


def _has_loopback() -> bool:
    """A sandbox may have no network at all, and then a server cannot be reached."""
    try:
        with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname(), 1):
            return True
    except OSError:
        return False


def _read_answer(stem: Path) -> Answer:
    printed, messages = (stem.with_suffix(end).read_bytes().decode(errors="replace") for end in (".value", ".messages"))
    failed = printed in _FAILURES
    value = "" if printed == "Failed" else printed.removesuffix("\n")
    if string := _STRING.fullmatch(value):
        value = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), string[1], flags=re.DOTALL)
    # A fault in the command itself is reported with the name of its temporary file.
    return Answer(value, messages.replace(stem.with_suffix(".mos").as_posix(), "<command>"), failed)


def _crash(installation: Installation, command: str, done: CompletedProcess[str]) -> str:
    lines = [line for line in done.stdout.splitlines() if not _ROUTINE.fullmatch(line)]
    said = "\n".join(lines[-_MOST_LINES_QUOTED:]) or "nothing"
    return (
        f"OpenModelica ({installation.omc}) ended with {cause_of_death(done.returncode)} "
        f"during {command.partition('(')[0]}. It said:\n{said}\n{_WAY_OUT}"
    )
