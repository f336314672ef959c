"""FMUs that are broken, awkward or harmful."""

import os
import re
import zipfile
from pathlib import Path

import pytest
from helpers import altered, cli, linux_only, refused, replacing_in, simulate, system_of, with_c_in_do_step, write

import pycosim

XML = "modelDescription.xml"
FAULTS = {
    "no description": (lambda files: files.pop(XML), "has no modelDescription.xml"),
    "cut description": (lambda files: files.update({XML: files[XML][:900]}), "modelDescription.xml is broken"),
    "empty description": (lambda files: files.update({XML: b""}), "is not valid XML"),
    "bad index": (replacing_in(XML, '<Unknown index="', '<Unknown index="999'), "modelDescription.xml is broken"),
    "FMI 1": (replacing_in(XML, 'fmiVersion="2.0"', 'fmiVersion="1.0"'), "is FMI 1.0"),
    "entities": (
        replacing_in(XML, "<fmiModelD", '<!DOCTYPE x [<!ENTITY a "aaaa">]><fmiModelD'),
        "XML entities are not allowed",
    ),
    "huge count": (replacing_in(XML, 'Indicators="0"', 'Indicators="2000000000"'), "the limit is 5,000,000"),
    "path as identifier": (
        replacing_in(XML, 'modelIdentifier="', 'modelIdentifier="../'),
        "not a valid modelIdentifier",
    ),
    "escaping entry": (lambda files: files.update({"../out.txt": b"x"}), "outside its folder"),
    "absolute entry": (lambda files: files.update({"/out.txt": b"x"}), "outside its folder"),
    "escaping with backslashes": (lambda files: files.update({"a\\..\\..\\out.txt": b"x"}), "outside its folder"),
    "bomb": (lambda files: files.update({"resources/zeros": bytes(100_000_000)}), "the limit is 200 times its size"),
    "no library": (
        lambda files: files.update({name: b"text" for name in files if "binaries" in name}),
        "cannot be loaded",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_file_is_refused_by_name(two_tank, name):
    change, cause = FAULTS[name]
    with refused(f"altered.fmu.*{cause}"):
        simulate(altered(two_tank, change), 1, 1)


def test_files_that_are_no_whole_zip(two_tank):
    Path("cut.fmu").write_bytes(two_tank.read_bytes()[:5000])
    with zipfile.ZipFile("many.fmu", "w") as archive:
        for number in range(100_001):
            archive.writestr(str(number), b"")
    write("text.fmu", "hello")
    for name, cause in {
        "cut": "cut short",
        "text": "not a zip",
        "many": "limit is 100,000",
        "tetx": 'Did you mean "text.fmu"',
    }.items():
        with refused(cause):
            pycosim.FMU(f"{name}.fmu")


def test_sources_alone_are_compiled_and_one_instance_a_process_gets_copies(two_tank):
    counting = with_c_in_do_step(two_tank, "static int calls; if (++calls > 3) return fmi2Error;")
    with pytest.raises(pycosim.RunError, match="b failed at t = 1 s: fmi2DoStep returned Error"):
        system_of(a=counting, b=counting).run(3, 1)
    single = altered(
        counting, replacing_in(XML, "<CoSimulation ", '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true" ')
    )
    result = system_of(a=pycosim.FMU(single, {"u": 5}), b=single).run(3, 1)
    assert result["a.h1"][-1] == simulate(two_tank, 3, 1, {"u": 5})["m.h1"][-1] > result["b.h1"][-1] == 0


def test_log_lines_come_formatted_under_the_components_name(two_tank):
    code = 'if (time == 1) ((fmi2CallbackLogger)((Instance *)c)->callback)(((Instance *)c)->environment, "x", fmi2Warning, "", "%s is %.1f", "pi", 3.14);'
    assert system_of(rig=with_c_in_do_step(two_tank, code)).run(3, 1).info["warnings"] == ["rig: pi is 3.1"]


CRASH = "if (time >= 2) *(volatile int *)0 = 1;"
HANG = "if (time >= 2) for (volatile int i = 1; i;);"


@linux_only
@pytest.mark.parametrize(
    ("code", "options", "said", "rows"),
    [
        (CRASH, "isolate = true", "rig failed at t = 2 s: It crashed.*SIGSEGV", 3),
        (HANG, "isolate = true\ntimeout = 1", "rig failed at t = 2 s: It hangs.*timeout of 1 s", 3),
        (CRASH, "", "crashed with SIGSEGV.*\n.*isolate = true", 0),
    ],
)
def test_a_crash_or_a_hang_is_named_and_leaves_no_files(two_tank, code, options, said, rows, tmp_path):
    with_c_in_do_step(two_tank, code)
    write("s.toml", f'simulation = {{ stop = 5, step = 1 }}\n[components.rig]\nfmu = "patched.fmu"\n{options}')
    (temporary := tmp_path / "tmp").mkdir()
    assert re.search(
        said,
        cli("run", "s.toml", "--out", "out", "--no-report", status=1, env={**os.environ, "TMPDIR": str(temporary)}),
    )
    assert not rows or len(pycosim.Result.load("out").time) == rows
    assert not list(temporary.iterdir())


def test_isolation_changes_no_result(two_tank):
    for solver in (None, "rk4"):
        here, there = (
            simulate(two_tank, 5, 1, {"u": 5}, solver=solver, isolate=apart).frame for apart in (False, True)
        )
        assert here.equals(there)


@linux_only
def test_the_resource_uri_needs_no_escapes(two_tank, tmp_path, monkeypatch):
    from pycosim.fmi.archive import open_fmu

    (awkward := tmp_path / "é temp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(awkward))
    assert "%" not in open_fmu(altered(two_tank, dict.copy, "my fmu é.fmu")).folder.as_uri()
