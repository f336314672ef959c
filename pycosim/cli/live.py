"""`pycosim live`."""

from __future__ import annotations

import contextlib
import importlib.util
import sys
import threading
import webbrowser
from pathlib import Path

from pycosim.cli.run import default_folder, overrides_from
from pycosim.live.engine import Engine
from pycosim.scenario.loaded import read_scenario
from pycosim.support.errors import InputError


def serve_scenario(
    path: Path, regime: str | None, assignments: list[str], port: int, opens_browser: bool, out: Path | None
) -> None:
    """Runs until Ctrl-C. The simulation has the main thread, so that Ctrl-C also stops a block that hangs."""
    if not importlib.util.find_spec("tornado"):
        raise InputError("The live page needs the live extra: pip install tornado")
    from pycosim.live.server import LiveServer

    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        with contextlib.redirect_stdout(sys.stderr):  # the address must be the first line, whatever a block prints
            out = out or default_folder(read_scenario(path)[0].path)
            engine = stack.enter_context(contextlib.closing(Engine(path, regime, overrides_from(assignments), out)))
        server = stack.enter_context(contextlib.closing(LiveServer(engine, port)))
        print(server.address)
        print("Press Ctrl-C to end.")
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
        engine.run()
