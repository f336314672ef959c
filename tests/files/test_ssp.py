import shutil
import zipfile
from pathlib import Path

import fmpy.ssp
import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, fmu_of, refused, write
from lxml import etree

import pycosim

SPACES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in (("d", "Description"), ("c", "Common"), ("v", "ParameterValues"), ("m", "ParameterMapping"))
)
SSD = f"""<d:SystemStructureDescription {SPACES} version="1.0" name="x"><d:System name="top">
<d:ParameterBindings><d:ParameterBinding source="values.ssv"><d:ParameterMapping><m:ParameterMapping version="1.0">
  <m:MappingEntry source="other" target="inner.b.p"><c:LinearTransformation factor="10"/></m:MappingEntry>
</m:ParameterMapping></d:ParameterMapping></d:ParameterBinding></d:ParameterBindings>
<d:Elements>
  <d:Component name="a" source="my%20model.fmu"/>
  <d:System name="inner">
    <d:Connectors><d:Connector name="in" kind="input"/><d:Connector name="count" kind="input"/></d:Connectors>
    <d:Elements><d:Component name="b" source="my%20model.fmu"/></d:Elements>
    <d:Connections>
      <d:Connection startConnector="in" endElement="b" endConnector="u"><c:LinearTransformation offset="1"/></d:Connection>
      <d:Connection startConnector="count" endElement="b" endConnector="n"/>
    </d:Connections>
  </d:System>
</d:Elements>
<d:Connections>
  <d:Connection startElement="a" startConnector="y" endElement="inner" endConnector="in"><c:LinearTransformation factor="2"/></d:Connection>
  <d:Connection startElement="a" startConnector="k" endElement="inner" endConnector="count">
    <c:IntegerMappingTransformation><c:MapEntry source="3" target="30"/></c:IntegerMappingTransformation></d:Connection>
</d:Connections></d:System></d:SystemStructureDescription>"""
SSV = f"""<v:ParameterSet {SPACES} version="1.0" name="x"><v:Parameters>
<v:Parameter name="a.p"><v:Real value="250" unit="mm"/></v:Parameter><v:Parameter name="other"><v:Real value="4"/></v:Parameter>
</v:Parameters></v:ParameterSet>"""


def run_ssd(text=SSD):
    model = 'model M parameter Real p(unit="m")=0; input Real u(unit="m"); input Integer n; output Real y(unit="m")=p + u; output Integer k=n + 3; end M;'
    shutil.copy(fmu_of(model), "my model.fmu")
    write("values.ssv", SSV)
    return pycosim.Scenario(write("x.ssd", text), overrides={"simulation.stop": 1, "simulation.step": 1}).run()


def test_bindings_mappings_units_and_transformations():
    result = run_ssd()
    assert (result["a.y"][0], result["inner_b.y"][0], result["inner_b.k"][0]) == (0.25, 40 + 0.25 * 2 + 1, 33)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"a" source="my%20model.fmu"', '"a" source="gone.fmu"', 'x.ssd:6: the source "gone.fmu" does not exist'),
        ('"values.ssv"', '"file:///values.ssv"', "x.ssd:3: the source .* is not a file"),
        ('startConnector="y"', 'startConnector="yy"', 'x.ssd:17: "a.yy" is not a known connector'),
        ("<d:SystemStructureD", '<!DOCTYPE x [<!ENTITY a "b">]><d:SystemStructureD', "XML entities"),
        ("</d:Elements>\n<d:Conn", "<d:Conn", r"x.ssd:\d+: is not valid XML"),
        ('factor="2"', 'factor="two"', "x.ssd:17: this is not valid SSP"),
    ],
)
def test_faults(old, new, cause):
    assert old in SSD
    with refused(cause):
        run_ssd(SSD.replace(old, new))


def test_a_packed_scenario_passes_the_schema_and_runs_to_the_same_result():
    scenario = EXPERIMENTS / "split_plant" / "scenario.toml"
    cli("pack", scenario, "--out", "x.ssp")
    with zipfile.ZipFile("x.ssp") as archive:
        description = etree.fromstring(archive.read("SystemStructure.ssd"))
    for name, element in (("Description", description), ("ParameterValues", description.find(".//{*}ParameterSet"))):
        etree.XMLSchema(file=str(Path(fmpy.ssp.__file__).parent / f"schema/SystemStructure{name}.xsd")).assertValid(
            element
        )
    cli("run", "x.ssp", "--set", "simulation.stop=100", "--set", "simulation.step=0.5", "--out", "out", "--no-report")
    assert pycosim.Result.load("out").frame.equals(pycosim.Scenario(scenario).run().frame)


def test_blocks_cannot_be_packed():
    assert "Python blocks cannot go into an SSP package" in cli("pack", TWO_TANK, "--out", "x.ssp", status=2)
    assert not Path("x.ssp").exists()
