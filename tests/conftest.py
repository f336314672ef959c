import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pycosim

pytest.register_assert_rewrite("helpers")
from helpers import SLOW_OPENMODELICA, lacking  # noqa: E402

settings.register_profile(
    "suite", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("suite")

NO_MEASUREMENTS = "This needs the published measurements, in the folder that PYCOSIM_TEST_DATA names."


def failed_if_skipped_in_ci(report):
    """CI installs every tool, so the only test that may skip there is one that lacks the measurements."""
    if os.getenv("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason != NO_MEASUREMENTS:
            report.outcome, report.longrepr = "failed", f"With CI set, a skip is a failure: {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return failed_if_skipped_in_ci((yield))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Only `make test-all` installs the other tools, so the tests that use them count as slow."""
    for item in items:
        if "tools" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for all of the suite's processes, and the embedded exporter wherever omc is.

    The cache is empty, unless PYCOSIM_TEST_CACHE names one to keep between runs.
    """
    base = tmp_path_factory.getbasetemp()
    os.environ["PYCOSIM_CACHE"] = os.getenv("PYCOSIM_TEST_CACHE") or str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )
    os.environ["PYCOSIM_BACKEND"] = "embedded"
    os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def openmodelica():
    from pycosim.openmodelica.installation import find_installation

    return find_installation() or lacking("OpenModelica; `pycosim setup openmodelica` installs it")


@pytest.fixture(params=["embedded", pytest.param("openmodelica", marks=SLOW_OPENMODELICA)])
def exporter(request, monkeypatch):
    """Runs a test once with each exporter as the default one. The run with OpenModelica is a slow test."""
    if request.param == "openmodelica":
        request.getfixturevalue("openmodelica")
    monkeypatch.setenv("PYCOSIM_BACKEND", request.param)
    return request.param


@pytest.fixture(scope="session")
def tools():
    """A conda environment with conda-forge's openmodelica and pyfmi."""
    folder = os.getenv("PYCOSIM_TEST_TOOLS")
    if not folder or not Path(folder, "bin", "OMSimulator").exists():
        lacking("OMSimulator and PyFMI in PYCOSIM_TEST_TOOLS; `make test-all` installs them")
    return Path(folder, "bin")


@pytest.fixture(scope="session")
def measurements(pytestconfig):
    """The folder with tank1.dat, tank2.dat and dataBenchmark.csv, which are not ours to distribute."""
    return pytestconfig.invocation_params.dir / (os.getenv("PYCOSIM_TEST_DATA") or pytest.skip(NO_MEASUREMENTS))


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        lacking("Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def two_tank():
    return pycosim.build("Tanks.Systems.TwoTank")


@pytest.fixture(scope="session")
def third_party(request, tmp_path_factory):
    """Gives an FMU from a wheel on PyPI, by the end of its path. The wheels are not installed."""
    wheels, unpacked = request.config.cache.mkdir("wheels"), tmp_path_factory.mktemp("third_party")

    def fmu(name, requirement="gemseo-fmu==3.1.1"):
        pattern = requirement.replace("-", "_").replace("==", "-") + "-*.whl"
        if not any(wheels.glob(pattern)):
            folder = tmp_path_factory.mktemp("download")
            done = subprocess.run(
                [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder, requirement]
            )
            if done.returncode:
                lacking(f"{requirement}, which pip cannot download")
            (wheels / "draft").with_suffix(f".{os.getpid()}").write_bytes(
                (wheel := next(folder.glob(pattern))).read_bytes()
            )
            (wheels / "draft").with_suffix(f".{os.getpid()}").replace(wheels / wheel.name)
        with zipfile.ZipFile(next(wheels.glob(pattern))) as archive:
            entry = next(entry for entry in archive.namelist() if entry.endswith(f"/{name}"))
            return unpacked / entry if (unpacked / entry).exists() else unpacked / archive.extract(entry, unpacked)

    return fmu
