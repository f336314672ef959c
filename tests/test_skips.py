"""In CI, a test may skip only for want of the published measurements."""

import os
import re
import shutil
import sys

import pytest
from helpers import ROOT, execute, write

TESTS = """import pytest
def test_measurements(measurements): pass
def test_tools(tools): pass
def test_call(): pytest.skip("in the test")
@pytest.mark.skipif(True, reason="by a mark")
def test_mark(): pass
"""


@pytest.mark.parametrize(
    ("ci", "status", "outcome"),
    [("", 0, "5 skipped"), ("true", 1, "1 failed, 1 skipped, 3 errors")],
    ids=["local", "CI"],
)
def test_which_skips_are_failures(ci, status, outcome):
    shutil.copy(ROOT / "tests" / "conftest.py", ".")
    write("pytest.ini", "[pytest]\nmarkers = openmodelica\n  slow")
    write("test_some.py", TESTS)
    write("test_module.py", 'import pytest; pytest.importorskip("not_installed")')
    environment = os.environ | {"CI": ci, "PYCOSIM_TEST_DATA": "", "PYCOSIM_TEST_TOOLS": ""}
    command = (sys.executable, "-m", "pytest", "-qrs", "--continue-on-collection-errors")
    said = execute(*command, env=environment | {"PYTHONPATH": str(ROOT / "tests")}, status=status)
    assert re.search(f"^{outcome} in ", said, re.MULTILINE) and "PYCOSIM_TEST_DATA names" in said
