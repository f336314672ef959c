"""What the commands print."""

from __future__ import annotations

import contextlib
import io
import logging
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

_QUIET_SECONDS = 1.0  # Shorter work shows no progress.
_SECONDS_BETWEEN_LINES = 5.0


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)


def prepare_console() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)  # A Windows code page lacks many characters.
    log = logging.getLogger("pycosim")
    log.setLevel(logging.INFO)
    log.addHandler(_Printer())


def printable(text: object) -> str:
    """Replaces control characters, so that text from a file cannot send commands to the terminal."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def figure(value: Any) -> str:
    """A value as it is printed in a table."""
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else printable(value)


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    """Prints plain columns that are never cut to the terminal's width, so that names can be copied and searched."""
    cells = [[figure(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())


@contextlib.contextmanager
def progress_of(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. It shows a bar on a terminal, and elsewhere a line now and then."""
    due = time.monotonic() + _QUIET_SECONDS
    bar: Any = None

    def report(share: float) -> None:
        nonlocal due, bar
        if bar is None and time.monotonic() >= due:
            if sys.stderr.isatty():
                bar = _started_bar(label)
            else:
                print(f"{label}: {share:.0%}", file=sys.stderr)
                due = time.monotonic() + _SECONDS_BETWEEN_LINES
        if bar is not None:
            bar.update(bar.task_ids[0], completed=share)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()


def _started_bar(label: str) -> Any:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    bar.add_task(escape(label), total=1)
    bar.start()
    return bar
