"""What only the OpenModelica exporter does, on the real omc. The tests that both exporters share lie elsewhere."""

import ctypes
import os
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from helpers import cli, execute, fmu_of, linux_only, refused, simulate, system_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim.blocks import Steps
from pycosim.modelica.sources import library_models

pytestmark = pytest.mark.openmodelica


@pytest.fixture(autouse=True)
def by_openmodelica(openmodelica, monkeypatch):
    monkeypatch.delenv("PYCOSIM_BACKEND")


def test_it_is_chosen_when_found_and_names_both_tools(openmodelica, two_tank):
    tool = fmpy.read_model_description(two_tank).generationTool
    assert tool == f"OpenModelica {openmodelica.version} with pycosim {pycosim.__version__}"
    info = simulate(two_tank, 1, 1).info
    assert (info["fmus"]["m"]["exporter"], info["warnings"]) == ("openmodelica", [])


@pytest.mark.slow
@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("model", library_models())
def test_both_exporters_show_the_same_variables(model, fmi):
    def shown(backend):
        description = fmpy.read_model_description(pycosim.build(model, backend=backend, fmi=fmi))
        variables = [x for x in description.modelVariables if not x.name.startswith(("der(", "_eventIndicator"))]
        ports = [(x.name, x.causality, x.unit, x.start) for x in variables if x.causality in ("input", "parameter")]
        outputs = [(x.name, x.unit) for x in variables if x.causality == "output"]
        return description.modelName, {x.name for x in variables}, sorted(ports, key=str), outputs

    assert shown("openmodelica") == shown("embedded")


def test_arrays_are_indexed_by_number():
    text = """type Species=enumeration(A, B); model M parameter Real k[Species]={1, 2};
      output Real C[Species](each start=1, each fixed=true); equation der(C) = -k.*C; end M;"""
    result = simulate(fmu_of(text), 1, 1, {"k[2]": 3})
    assert_allclose([result["m.C[1]"][-1], result["m.C[2]"][-1]], np.exp([-1, -3]), rtol=1e-7)


@pytest.mark.slow
def test_builds_in_other_places_give_the_same_bytes():
    for name in ("a", 'b "é'):
        source = write(f"{name}/M.mo", 'model M output Real y=time; equation assert(y < 5, "late"); end M;')
        cli("build", "M", "--source", source, "--out", name)
        for cached in Path(os.environ["PYCOSIM_CACHE"]).rglob("M.fmu"):
            if cached.read_bytes() == Path(name, "M.fmu").read_bytes():
                cached.unlink()
    assert Path("a/M.fmu").read_bytes() == Path('b "é/M.fmu').read_bytes()


@pytest.mark.slow
def test_text_stays_text():
    said = '"); system("x %s &lt; */\n\\'
    text = 'model M parameter String s="a"; input String more; output String y=s + more + String(integer(time)); end M;'
    path = fmu_of(text, parameters={"s": said})
    assert simulate(path, 2, 1, {"more": "é"})["m.y"].tolist() == [f"{said}é{second}" for second in range(3)]
    assert simulate(path, 1, 1, {"s": "b"})["m.y"][0] == "b0"


@pytest.mark.parametrize(
    ("text", "parameters", "said"),
    [
        ("model M\nReal x=y; end M;", {}, r"M.mo:2: Error: Variable y not found"),
        ("model M Real x, y; equation x = 1; end M;", {}, "Too few equations"),
        ("model M parameter Real k=1; end M;", {"k": "one"}, "In the parameters given"),
    ],
)
def test_a_failure_gives_omcs_message_in_the_users_terms(text, parameters, said):
    with refused(f"could not export M.*{said}.*--backend embedded") as caught:
        fmu_of(text, parameters=parameters)
    assert "PycosimExport" not in str(caught.value)


def test_an_omc_that_does_not_run_is_quoted(monkeypatch):
    write("om/bin/omc", "#!/bin/sh\necho 'libomc.so is missing'; exit 127\n").chmod(0o755)
    monkeypatch.setenv("OPENMODELICAHOME", str(Path("om").absolute()))
    output = cli("build", "Tanks.Parts.Pump", status=2)
    assert "libomc.so is missing" in output and "--backend embedded" in output


@pytest.mark.parametrize("solver", [None, "adaptive"])
def test_a_check_under_terminal(solver):
    text = 'model M output Real x=time; equation when terminal() then assert(x > 1.5, "too low"); end when; end M;'
    assert simulate(fmu_of(text), 2, 0.5, solver=solver).info["status"] == "ok"
    with pytest.raises(pycosim.RunError, match="m failed at t = 1 s: M.mo:1: too low"):
        simulate(fmu_of(text), 1, 0.5, solver=solver)


def test_the_value_of_an_input_is_not_dropped():
    assert simulate(fmu_of("model M input Real u=3; output Real y=u; end M;"), 1, 1)["m.y"].tolist() == [3, 3]
    with refused(r"M.mo:1: the input u has the value 3.0\*time"):
        fmu_of("model M input Real u=3*time; output Real y=u; end M;")


def test_clocks():
    text = """model M input Real u; Real sum(start=0); output Real y=hold(sum);
      equation sum = previous(sum) + sample(u, Clock(1, 2)); end M;"""
    result = system_of({"m.u": "s.y"}, m=fmu_of(text), s=Steps([0, 1, 2], [1, 10, 100])).run(2, 1)
    assert result["m.y"].tolist() == [1, 12, 122]


SAVED = {
    "events": """output Real y(start=1, fixed=true); Real v(start=0, fixed=true), z, s(start=0, fixed=true); Integer n=integer(3*time);
      equation der(y) = v; der(v) = -9.81 + z + s; z + z^3 = y + n/10; when y < 0 then reinit(v, -0.9*pre(v)); end when;
      when sample(0.05, 0.3) then s = pre(s)/2 + y; end when;""",
    "a delay": "output Real y(start=1, fixed=true); equation der(y) = -delay(y + (if time > 0.8 then 1 else 0), 0.7);",
    "chosen states": """output Real y(start=0.1, fixed=true); Real z(start=-1), vy(start=6, fixed=true), vz, f;
      equation der(y) = vy; der(z) = vz; der(vy) = -f*y; der(vz) = -f*z - 9.81; y^2 + z^2 = 1;""",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED)
def test_a_saved_state_repeats_exactly_in_another_instance(name):
    path = fmu_of(f"model M {SAVED[name]} end M;")
    description = fmpy.read_model_description(path)
    assert description.coSimulation.canSerializeFMUstate and validate_fmu(str(path)) == []
    folder, output = fmpy.extract(path, Path("unpacked").absolute()), [description.outputs[0].variable.valueReference]
    first, second = (fmpy.instantiate_fmu(folder, description, "CoSimulation") for _ in range(2))

    def levels(fmu, points):
        return [(fmu.doStep(point / 4, 1 / 4), *fmu.getReal(output)) for point in points]

    first.enterInitializationMode()
    first.exitInitializationMode()
    levels(first, range(5))
    state = first.getFMUstate()
    straight_on = levels(first, range(5, 16))
    second.setFMUstate(second.deSerializeFMUstate(first.serializeFMUstate(state), ctypes.c_void_p()))
    first.setFMUstate(state)
    assert levels(first, range(5, 16)) == levels(second, range(5, 16)) == straight_on


LIBRARY = """package Lib
  function scale input Real x; output Real y; external "C" annotation(Include="#include \\"scale.c\\""); end scale;
  function shift input Real x; output Real y; external "C" annotation(Library="shift", Include="double shift(double);"); end shift;
  class Table extends ExternalObject;
    function constructor input String file; output Table table;
      external "C" table = open_table(file) annotation(Include="#include \\"table.c\\""); end constructor;
    function destructor input Table table; external "C" free(table) annotation(Include="#include <stdlib.h>"); end destructor;
  end Table;
  function entry input Table table; output Real y; external "C" annotation(Include="#include \\"table.c\\""); end entry;
  model Included output Real y=scale(time); end Included;
  model Linked output Real y=shift(time); end Linked;
  model Reading Table table=Table(ModelicaServices.ExternalReferences.loadResource("modelica://Lib/Resources/t.txt"));
    output Real y=entry(table)*time; end Reading;
end Lib;"""
TABLE = """#ifndef TABLE_C
#define TABLE_C
#include <stdio.h>
#include <stdlib.h>
#include "ModelicaUtilities.h"
static void *open_table(const char *name) {
    double *value = malloc(sizeof *value);
    FILE *file = fopen(name, "r");
    if (!file || fscanf(file, "%lf", value) != 1) ModelicaFormatError("no number in the %s", "table");
    fclose(file);
    return value;
}
static double entry(void *table) { return *(double *)table; }
#endif"""


@pytest.fixture
def build_from_library():
    write("Lib/package.mo", LIBRARY)
    write("Lib/Resources/Include/table.c", TABLE)
    write("ModelicaServices.mo", "package ModelicaServices package ExternalReferences function loadResource input String uri;"
          "output String name=uri; end loadResource; end ExternalReferences; end ModelicaServices;")  # fmt: skip
    return lambda name, **options: pycosim.build(f"Lib.{name}", source="Lib", **options)


def test_the_cache_follows_included_c_files(build_from_library):
    write("Lib/Resources/Include/scale.c", '#include "factor.h"\nstatic double scale(double x) { return FACTOR*x; }')
    for factor in (2, 3):
        write("Lib/Resources/Include/factor.h", f"#define FACTOR {factor}")
        path = build_from_library("Included")
        assert simulate(path, 1, 1)["m.y"][-1] == factor
    built_at = path.stat().st_mtime_ns
    assert build_from_library("Included").stat().st_mtime_ns == built_at


@pytest.mark.slow
def test_the_cache_follows_resources_and_the_fmu_carries_them(build_from_library):
    for value in (2, 3):
        table = write("Lib/Resources/t.txt", str(value))
        path = build_from_library("Reading")
        table.unlink()
        assert simulate(path, 1, 1)["m.y"][-1] == value
    assert not fmpy.read_model_description(path).coSimulation.canGetAndSetFMUstate
    write("Lib/Resources/t.txt", "none")
    with pytest.raises(pycosim.RunError, match="no number in the table"):
        simulate(build_from_library("Reading"), 1, 1)


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("kind", ["a", "so"])
def test_the_cache_follows_binary_libraries(build_from_library, kind):
    library = write(f"Lib/Resources/Library/linux64/libshift.{kind}", "")
    for offset in (2, 3):
        library.unlink(missing_ok=True)
        execute("gcc", "-fPIC", "-c", write("shift.c", f"double shift(double x) {{ return x + {offset}; }}"))
        execute(*(("ar", "rcs") if kind == "a" else ("gcc", "-shared", "-o")), library, "shift.o")
        path = build_from_library("Linked")
        library.unlink()
        assert simulate(path, 1, 1, isolate=True)["m.y"][-1] == 1 + offset


@pytest.mark.slow
@linux_only
def test_what_cannot_be_cross_compiled_is_refused_with_the_reason(build_from_library):
    with refused("cannot be built for aarch64-linux: it needs the library shift.*Resources/Library/aarch64-linux"):
        build_from_library("Linked", platforms=["aarch64-linux"])


@linux_only
def test_the_binary_needs_only_the_c_library_and_exports_only_fmi(two_tank):
    with zipfile.ZipFile(two_tank) as archive:
        binary = archive.extract(next(name for name in archive.namelist() if name.startswith("binaries/")))
    needed = {line.split()[1] for line in execute("objdump", "-p", binary).splitlines() if "NEEDED" in line}
    assert needed <= {"libm.so.6", "libc.so.6", "libpthread.so.0", "ld-linux-x86-64.so.2"}
    exported = [line.split()[-1] for line in execute("nm", "-D", "--defined-only", binary).splitlines()]
    assert [name for name in exported if not name.startswith("fmi2")] == []
