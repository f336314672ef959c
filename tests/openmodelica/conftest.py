import http.server
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import lacking, write

# Root's Python and OpenModelica may lie in root's home, so the other user has to be able to read that.
# The first command lets it read any file. In the second's namespace, root's files are its own.
AS_ANOTHER_USER = (
    "setpriv --reuid=65534 --regid=65534 --clear-groups --securebits=+no_setuid_fixup"
    " --inh-caps=+dac_read_search --ambient-caps=+dac_read_search",
    "unshare --user --map-user=65534 --map-group=65534",
)


@pytest.fixture(scope="session")
def not_root():
    """The words to put before a command so that it does not run as root."""
    if not hasattr(os, "geteuid") or os.geteuid():
        return []
    for command in AS_ANOTHER_USER:
        if subprocess.run(f"{command} id -u", shell=True, capture_output=True).stdout == b"65534\n":
            return command.split()
    return lacking("setpriv or unshare, to run as a user who is not root")


@pytest.fixture
def server():
    """Serves `files` on loopback, and notes the `requests`. As a proxy it forwards nothing."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append(self.path)
            content = served.files.get(self.path)
            self.send_response(200 if content else 404)
            self.send_header("Content-Length", str(len(content or b"")))
            self.end_headers()
            self.wfile.write(content or b"")

        do_CONNECT = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.requests, served.url = {}, [], f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


@pytest.fixture(autouse=True)
def own_machine(server, monkeypatch, tmp_path):
    """An empty home and data folder. Whatever tries to leave the machine ends at `server`."""
    for name in ("HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("PYCOSIM_DATA", str(tmp_path / "data"))
    for name in ("MODELICAPATH", "OPENMODELICAHOME", "OPENMODELICALIBRARY", "MAMBA_EXE", "CONDA_EXE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in (("http_proxy", server.url), ("https_proxy", server.url), ("no_proxy", "127.0.0.1")):
        monkeypatch.setenv(name, value)
        monkeypatch.setenv(name.upper(), value)


@pytest.fixture
def real_omc(openmodelica, own_machine, monkeypatch):
    """The real OpenModelica, named by OPENMODELICAHOME alone."""
    others = [folder for folder in os.get_exec_path() if Path(folder).resolve() != openmodelica.omc.parent]
    if openmodelica.omc.parent != Path("/usr/bin"):
        monkeypatch.setenv("PATH", os.pathsep.join(others))
    monkeypatch.setenv("OPENMODELICAHOME", str(openmodelica.home))
    return openmodelica


@pytest.fixture
def program(monkeypatch, tmp_path):
    """Writes a shell script. The PATH is only ./bin, but the scripts get the usual one."""
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    def make(name, body):
        file = write(name, f"#!/bin/sh\nPATH='{path}'\n{body}\n")
        file.chmod(0o755)
        return file

    return make


@pytest.fixture
def interrupt():
    """Starts a command, signals it alone once it has a descendant called `sleep`, and sees them all end."""

    def run(command, number):
        def as_in_a_terminal():  # a job in the background inherits an ignored SIGINT
            signal.signal(signal.SIGINT, signal.SIG_DFL)

        options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": as_in_a_terminal}
        with subprocess.Popen(list(map(str, command)), **options) as process:
            family = []

            def is_sleeping():
                assert process.poll() is None, process.stderr.read()
                family[:] = psutil.Process(process.pid).children(recursive=True)
                return any(_name_if_running(member) == "sleep" for member in family)

            try:
                _wait_until(is_sleeping)
                process.send_signal(number)
                said = process.communicate(timeout=60)[1]
                _wait_until(lambda: not any(map(_name_if_running, family)))
            finally:
                process.kill()
                for member in filter(_name_if_running, family):
                    member.kill()
        assert process.returncode != 0
        return said

    return run


def _name_if_running(process):
    try:
        return process.name() if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.NoSuchProcess:
        return None


def _wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
