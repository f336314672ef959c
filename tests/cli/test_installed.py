"""pycosim as users install it, in a clean environment outside the checkout."""

import os
import sys
from pathlib import Path

import pytest
from helpers import ROOT, execute, linux_only

import pycosim


@pytest.mark.slow
@linux_only
def test_a_wheel_and_a_git_url_run_the_main_job(tmp_path):
    execute(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
    execute(sys.executable, "-m", "venv", "clean")
    execute(
        "clean/bin/pip", "install", "-q", "--no-compile", "-c", ROOT / "constraints.txt", *Path("dist").glob("*.whl")
    )
    environment = {**os.environ, "PYCOSIM_CACHE": str(tmp_path / "cache")}
    execute("clean/bin/pycosim", "new", "demo", "--from", "two_tank", env=environment)
    execute("clean/bin/pycosim", "run", "demo/scenario.toml", "--out", "out", env=environment)
    assert pycosim.Result.load("out").metrics["iae"] == pytest.approx(0.8881, abs=1e-3)
    assert Path("out/report.html").exists() and any(Path("clean").glob("lib/*/site-packages/pycosim/py.typed"))

    execute("clean/bin/pip", "uninstall", "-qy", "pycosim-fmi")
    execute("clean/bin/pip", "install", "-q", "--no-deps", f"pycosim-fmi @ git+file://localhost{ROOT}")
    execute("clean/bin/pycosim", "run", "demo/scenario.toml", "--out", "from_git", env=environment)
    assert pycosim.Result.load("from_git").metrics["iae"] == pytest.approx(0.8881, abs=1e-3)
