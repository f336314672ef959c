"""Messages about the machine or its libraries, which every build would otherwise repeat."""

from __future__ import annotations

import functools
import logging


@functools.cache
def say_once(message: str, level: int = logging.WARNING) -> None:
    """Logs the message, unless this process has logged it before."""
    logging.getLogger("pycosim").log(level, message)
