import shutil
import zipfile
from pathlib import Path

import fmpy.ssp
import pandas as pd
import pytest
from helpers import EXPERIMENTS, TWO_TANK, cli, execute, fmu_of, refused, write
from lxml import etree

import pycosim

SPACES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in (("d", "Description"), ("c", "Common"), ("v", "ParameterValues"), ("m", "ParameterMapping"))
)
SSD = f"""<d:SystemStructureDescription {SPACES} version="1.0" name="x"><d:System name="top">
<d:ParameterBindings><d:ParameterBinding source="values.ssv"><d:ParameterMapping><m:ParameterMapping version="1.0">
  <m:MappingEntry source="other" target="inner.b.p"><c:LinearTransformation factor="10"/></m:MappingEntry>
<m:MappingEntry source="a.p" target="a.p"/></m:ParameterMapping></d:ParameterMapping></d:ParameterBinding></d:ParameterBindings>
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
        ('"values.ssv"', '"file:///values.ssv"', "x.ssd:2: the source .* is not a file"),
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


GAIN = """model M parameter Real k=1, c=0, p(unit="m")=0, v[2]={0, 0}; parameter Real k2=2*k; input Real u(start=1);
output Real y=k*u + c, z(unit="m")=p, w[2]=v; end M;"""


def ssd(body, version="1.0"):
    return f"""<d:SystemStructureDescription {SPACES} version="{version}" name="x"><d:System name="top">{body}</d:System>
    <d:DefaultExperiment stopTime="2"><d:Annotations><c:Annotation type="com.opensimulationplatform"><Algorithm>
    <FixedStepAlgorithm baseStepSize="0.5"/></Algorithm></c:Annotation></d:Annotations></d:DefaultExperiment>
    </d:SystemStructureDescription>"""


def bound(*values, mapping=None, kind="Real"):
    parameters = "".join(
        f'<v:Parameter name="{name}"><v:{kind} value="{value}"/></v:Parameter>' for name, value in values
    )
    mapped = (
        ""
        if mapping is None
        else f"<d:ParameterMapping><m:ParameterMapping>{mapping}</m:ParameterMapping></d:ParameterMapping>"
    )
    return f"""<d:ParameterBindings><d:ParameterBinding><d:ParameterValues><v:ParameterSet><v:Parameters>{parameters}
    </v:Parameters></v:ParameterSet></d:ParameterValues>{mapped}</d:ParameterBinding></d:ParameterBindings>"""


def connector(name, kind="parameter", unit=""):
    return (
        f'<d:Connectors><d:Connector name="{name}" kind="{kind}"><c:Real unit="{unit}"/></d:Connector></d:Connectors>'
    )


def joined(*links):
    def link(start, end, factor=1, more=""):
        (a, _, b), (c, _, d) = start.rpartition("."), end.rpartition(".")
        ends = f'startElement="{a}" startConnector="{b}" endElement="{c}" endConnector="{d}" {more}'
        return f'<d:Connection {ends}><c:LinearTransformation factor="{factor}"/></d:Connection>'

    return f"<d:Connections>{''.join(link(*each) for each in links)}</d:Connections>"


def holding(*elements):
    return f"<d:Elements>{''.join(elements)}</d:Elements>"


G, H = (f'<d:Component name="{name}" source="Gain.fmu"/>' for name in "gh")
INNER = connector("Q") + holding(G) + joined(("Q", "g.k", 3))
ZERO_BASED = 'startIndices="0"'
CASES = {
    "unmapped": (bound(("g.c", 100), ("a", 2), mapping='<m:MappingEntry source="a" target="g.k"/>') + holding(G), "g.y", 2),
    "two transforms": (connector("P") + bound(("P", 1)) + holding(f'<d:System name="s">{INNER}</d:System>') + joined(("P", "s.Q", 2)), "s_g.y", 6),
    "connector's unit": (connector("P", unit="cm") + bound(("P", 50)) + holding(G) + joined(("P", "g.p")), "g.z", 0.5),
    "reversed": (connector("P") + bound(("P", 7)) + holding(G) + joined(("g.k", "P")), "g.y", 7),
    "connected first": (connector("P") + bound(("P", 5), ("g.k", 2)) + holding(G) + joined(("P", "g.k")), "g.y", 5),
    "connected last": (connector("P") + bound(("g.k", 2), ("P", 5)) + holding(G) + joined(("P", "g.k")), "g.y", 5),
    "connector with no value": (connector("P") + bound(("g.k", 2)) + holding(G) + joined(("P", "g.k")), "g.y", 2),
    "outer over inner": (bound(("g.k", 4)) + holding(G.replace("/>", f">{bound(('k', 2))}</d:Component>")), "g.y", 4),
    "calculated": (bound(("g.k", 4)) + holding(G, H) + joined(("g.k2", "h.k", 2)), "h.y", 16),
    "nested file": (bound(("s.Q", 2)) + holding('<d:Component name="s" source="sub/inner.ssd" type="application/x-ssp-definition"/>'), "s_g.y", 6),
    "nested package": (bound(("s.Q", 2)) + holding('<d:Component name="s" source="inner.ssp" type="application/x-ssp-package"/>'), "s_g.y", 6),
    "table": (holding(G, '<d:Component name="t" source="u.csv" type="text/csv"/>') + joined(("t.u", "g.u")), "g.y", 3),
    "own output": (connector("out", "output", "cm") + bound(("g.p", 2)) + holding(G) + joined(("g.z", "out")), "top.out", 200),
    "constant output": (connector("P").replace("</d:Connectors>", "") + connector("out", "output")[14:] + bound(("P", 2)) + holding(G) + joined(("P", "out", 3)), "top.out", 6),
    "array": (bound(("g.v", "8 9"), kind="Float64") + holding(G, H) + joined(("g.w", "h.u", 1, ZERO_BASED)), "h.y", 8),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("version", "fmi"), [("1.0", 2), ("2.0", 3)])
def test_values_arrive_as_the_standard_says(case, version, fmi):
    body, signal, expected = CASES[case]
    shutil.copy(fmu_of(GAIN, fmi=fmi), "Gain.fmu")
    write("u.csv", "time,u\n0,1\n4,5\n")
    write("sub/inner.ssd", ssd(INNER.replace("Gain.fmu", "../Gain.fmu")))
    with zipfile.ZipFile("inner.ssp", "w") as archive:
        archive.write("Gain.fmu")
        archive.writestr("SystemStructure.ssd", ssd(INNER))
    result = pycosim.Scenario(write("x.ssd", ssd(body, version))).run()
    assert (result[signal][-1], result.time[1], len(result.info["warnings"])) == (expected, 0.5, "connected" in case)


def test_a_system_that_holds_itself():
    with refused("holds itself"):
        pycosim.Scenario(write("x.ssd", ssd(holding('<d:Component name="s" source="x.ssd"/>'))))


LAG = """model M parameter Real T(unit="s")=1; input Real u(unit="%s"); output Real y(unit="%s", start=1, fixed=true);
equation der(y) = (u - y)/T; end M;"""
PAIR = """simulation = { stop = 5, step = 0.25 }
components.a = { fmu = "a.fmu", parameters = { T = 2, u = 3 } }
components.b.fmu = "b.fmu"
connections."b.u" = "a.y"
"""


def from_omsimulator(file, name):
    return pd.read_csv(file, skipinitialspace=True).drop_duplicates("time", keep="last").filter(like=name).iloc[:, 0]


@pytest.mark.parametrize(("given", "wanted"), [("m", "m"), ("m", "cm")])
def test_omsimulator_runs_what_we_pack(tools, given, wanted):
    shutil.copy(fmu_of(LAG % (given, given)), "a.fmu")
    shutil.copy(fmu_of(LAG % (wanted, wanted)), "b.fmu")
    assert "ignores" not in cli("pack", write("s.toml", PAIR), "--out", "2-lags.ssp")
    ours = pycosim.Scenario("s.toml").run()
    assert pycosim.Scenario("2-lags.ssp").run().frame.equals(ours.frame)
    assert "error" not in execute(tools / "OMSimulator", "--resultFile=theirs.csv", "2-lags.ssp")
    assert from_omsimulator("theirs.csv", ".b.y").tolist() == pytest.approx(ours["b.y"], rel=1e-6)


def test_we_run_what_omsimulator_exports(tools):
    shutil.copy(fmu_of(LAG % ("m", "m")), "a.fmu")
    write("u.csv", "time,u\n0,1\n5,3\n")
    script = """oms_newModel("m") oms_addSystem("m.root", oms_system_wc)
        oms_addSubModel("m.root.a", "a.fmu") oms_addSubModel("m.root.b", "a.fmu") oms_addSubModel("m.root.t", "u.csv")
        oms_addConnector("m.root.out", oms_causality_output, oms_signal_type_real)
        oms_addConnector("m.root.T", oms_causality_parameter, oms_signal_type_real)
        oms_addConnection("m.root.t.u", "m.root.a.u") oms_addConnection("m.root.a.y", "m.root.b.u")
        oms_addConnection("m.root.b.y", "m.root.out") oms_addConnection("m.root.T", "m.root.b.T")
        oms_setReal("m.root.a.T", 2) oms_setReal("m.root.T", 3) oms_setFixedStepSize("m.root", 0.25)
        oms_setStopTime("m", 5) oms_setTolerance("m.root", 1e-6, 1e-6) oms_export("m", "x.ssp")"""
    assert "error" not in execute(tools / "OMSimulator", write("make.lua", script))
    assert "error" not in execute(tools / "OMSimulator", "--resultFile=theirs.csv", "x.ssp")
    ours = pycosim.Scenario("x.ssp").run()
    assert from_omsimulator("theirs.csv", ".b.y").tolist() == pytest.approx(ours["root.out"], rel=1e-5)


@pytest.mark.parametrize(("unit", "factor"), [("K", 2), ("degC", 1)])
def test_pack_names_what_omsimulator_ignores(unit, factor):
    shutil.copy(fmu_of(LAG % (unit, unit)), "a.fmu")
    shutil.copy(fmu_of(LAG % ("K", "K")), "b.fmu")
    write("s.toml", PAIR.replace('"a.y"', f'{{ from = "a.y", factor = {factor} }}'))
    assert "OMSimulator ignores the factor and the offset on the connection to b.u" in cli(
        "pack", "s.toml", "--out", "x.ssp"
    )
    assert pycosim.Scenario("x.ssp").run().frame.equals(pycosim.Scenario("s.toml").run().frame)
