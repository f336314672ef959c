"""Which libraries a model gets, what the cache's key sees of them, and how omc loads them."""

import re
from pathlib import Path

import pytest
from helpers import dynamics_of, write

from pycosim.modelica.sources import Sources
from pycosim.openmodelica.session import ask


@pytest.fixture(autouse=True)
def libraries(own_machine, monkeypatch, tmp_path):
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "libs"))


def library(folder, value, annotation=""):
    name = folder.partition(" ")[0]
    write(f"libs/{folder}/package.mo", f"package {name} constant Real k={value}; annotation({annotation}); end {name};")


def uses(**versions):
    return "uses(" + ", ".join(f'{name}(version="{version}")' for name, version in versions.items()) + ")"


def model(rate, annotation=""):
    return f"model M Real x(start=0, fixed=true); equation der(x) = {rate};\nannotation({annotation}); end M;"


def sources_of(text):
    return Sources("M", write("M.mo", text), {})


def flattened(installation, sources):
    answer = ask(installation, [*sources.load_commands(), f"instantiateModel({sources.model})"], Path.cwd())[-1]
    assert not answer.failed, answer.messages
    return answer.value


@pytest.fixture(params=["embedded", "openmodelica"])
def rate_in(request):
    if request.param == "embedded":
        return lambda text: float(dynamics_of(text).evaluate([0], [])[0][0])
    found = request.getfixturevalue("real_omc")
    return lambda text: float(re.search(r"der\(x\) = (.*);", flattened(found, sources_of(text)))[1])


def test_uses_picks_the_version(rate_in, caplog):
    library("Valves 1.0.0", 1)
    library("Valves 1.5.0+maint.om", 1.5, 'version="1.5.0"')
    library("Valves 2.0.0", 2, 'conversion(noneFromVersion="1.0.0", noneFromVersion="0.9")')
    library("Valves", 0.5, 'version="0.5.0"')
    library("Valves 3.0.0", 3)
    assert rate_in(model("Valves.k")) == 3
    for version, value in (("1.0.0", 1), ("1.0", 1), ("1.5.0", 1.5), ("0.5.0", 0.5), ("0.9", 2), ("1.2.0", 1.5)):
        assert rate_in(model("Valves.k", uses(Valves=version))) == value
    assert caplog.messages == []


@pytest.mark.parametrize("user", ["Aaa", "Zzz"])
def test_a_library_picks_the_version_of_another(rate_in, caplog, user):
    for version in (1, 2):
        library(f"Seals {version}.0.0", version)
        library(f"Valves {version}.0.0", f"{10 * version} + Seals.k", uses(Seals=f"{version}.0.0"))
    library(user, "100 + Valves.k", uses(Valves="1.0.0"))
    assert rate_in(model(f"{user}.k + 0*Valves.k + 0*Seals.k")) == 111
    assert caplog.messages == []
    assert rate_in(model(f"{user}.k", uses(Valves="2.0.0"))) == 122
    assert re.search(rf"{user}.package.mo:1: this uses Valves 1.0.0, but another.* Valves 2.0.0", caplog.text)


@pytest.mark.parametrize("version", ["1.0.0", "2.1.0", "2.6.0"])
def test_a_version_that_is_not_installed_is_warned_of(rate_in, caplog, version):
    library("Valves 2.5.0", 2.5, 'conversion(from(version={"2.0.0", "2.1.0"}, script="c.mos"))')
    library("Valves 3.0.0", 3)
    assert rate_in(model("Valves.k", uses(Valves=version, Unused="1.0"))) == 3
    (warning,) = caplog.messages
    assert f"M.mo:2: this uses Valves {version}, which is not installed. Valves 3.0.0" in warning
    assert f"pycosim setup library Valves {version}" in warning


def test_the_digest_sees_the_version_that_is_taken():
    text = model("Valves.k", uses(Valves="1.0.0"))
    library("Valves 2.0.0", 1)
    before = sources_of(text).digest()
    library("Valves 1.0.0", 1)
    after = sources_of(text).digest()
    library("Valves 3.0.0", 1)
    assert before != after == sources_of(text).digest()


def test_the_digest_sees_annotations_but_not_pictures_or_documentation():
    def digest(first="", second=""):
        return sources_of(f"model M Real a=1 annotation({first}); Real b=1 annotation({second}); end M;").digest()

    entries = [
        "", 'Include="a"', 'Include="b"', 'IncludeDirectory="a"', 'Library={"a"}', 'LibraryDirectory="a"',
        "derivative=f", "Inline=true", "Inline=false", "smoothOrder=1", "HideResult=true", "Evaluate=false",
        "__OpenModelica_tearingSelect=TearingSelect.always",
    ]  # fmt: skip
    assert len({*map(digest, entries), digest(second="HideResult=true")}) == len(entries) + 1
    assert digest('Placement(visible=true), Documentation(info="a"), Dialog(group="b"), Icon(), Line()') == digest()


def test_what_only_an_annotation_or_a_uri_names_is_loaded_and_in_the_digest():
    text = 'model M parameter String s="modelica://Data/t.txt"; annotation(derivative=Slopes.f); end M;'
    for name in ("Data", "Slopes", "Unused"):
        library(name, 1)
    write("libs/Slopes/f.mo", "within Slopes; function f end f;")
    before = sources_of(text)
    assert re.findall(r"(\w+)(?:/package)?\.mo", " ".join(before.load_commands())) == ["Data", "Slopes", "M"]
    assert [found.name for found in before.reached] == ["M"]
    write("libs/Slopes/f.mo", "within Slopes; function f input Real x; end f;")
    assert sources_of(text).digest() != before.digest()


def test_libraries_are_loaded_before_their_users():
    library("Complex", 1)
    library("ModelicaServices", "Modelica.k")
    library("Modelica", "ModelicaServices.k + Complex.k")
    library("Aaa", "Bbb.k")
    library("Bbb", "Modelica.k")
    files = re.findall(r"(\w+)(?:/package)?\.mo", " ".join(sources_of(model("Aaa.k + Bbb.k")).load_commands()))
    assert sorted(files[:2]) == ["Complex", "ModelicaServices"] and files[2:] == ["Modelica", "Bbb", "Aaa", "M"]


@pytest.mark.parametrize("folder", ["Lib", "lib-main"])
def test_a_uri_becomes_a_resource_with_services_that_do_not_resolve_it(real_omc, folder):
    function = "function loadResource input String uri; output String fileReference; algorithm fileReference := uri; end loadResource;"
    write("libs/ModelicaServices/package.mo", f"package ModelicaServices package ExternalReferences {function} end ExternalReferences; end ModelicaServices;")  # fmt: skip
    write("libs/Modelica/package.mo", "package Modelica function load extends ModelicaServices.ExternalReferences.loadResource; end load; end Modelica;")  # fmt: skip
    write(f"{folder}/package.mo", "package Lib end Lib;")
    write(f"{folder}/Sub/package.mo", "within Lib; package Sub end Sub;")
    write(f"{folder}/Sub/M.mo", 'within Lib.Sub; model M parameter String s=Modelica.load("modelica://Lib/Resources/t.txt"); output Real y=time; end M;')  # fmt: skip
    write(f"{folder}/Resources/t.txt", "table")
    Path("out").mkdir()
    commands = [*Sources("Lib.Sub.M", Path(folder), {}).load_commands(), 'translateModelFMU(Lib.Sub.M, fmuType="me")']
    assert [answer.messages for answer in ask(real_omc, commands, Path("out")) if answer.failed] == []
    assert [file.read_text() for file in Path("out").glob("*/resources/**/t.txt")] == ["table"]
