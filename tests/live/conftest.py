import signal
import subprocess
import sys

import pytest


@pytest.fixture
def serve():
    """Starts `pycosim live`, and gives its address. Ctrl-C must end it cleanly afterwards."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "pycosim", "live", *map(str, arguments), "--no-browser", "--out", "saved"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        address = processes[-1].stdout.readline().strip()
        assert address.startswith("http://127.0.0.1:"), processes[-1].communicate()[1]
        return address

    yield start
    for process in processes:
        process.send_signal(signal.SIGINT)
        try:
            _, errors = process.communicate(timeout=30)
        finally:
            process.kill()
        assert (process.returncode, "Traceback" in errors) == (0, False), errors
