"""What a graphical editor shows of the Tanks library: diagrams, icons, dialogs and links."""

import json
import re
from functools import cache
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

import pytest

LIBRARY = Path(__file__).parents[2] / "modelica" / "Tanks"
TEXTS = {
    ".".join(path.relative_to(LIBRARY.parent).with_suffix("").parts).removesuffix(".package"): path.read_text("utf-8")
    for path in sorted(LIBRARY.rglob("*.mo"))
}
POINTS = r"(\{\{[-\d.,{} ]*\}\})"
REST = r'(?:[^;"]|"[^"]*")*'  # up to the semicolon that ends a declaration


def classes(*packages):
    return [name for name in TEXTS if name.count(".") == 2 and name.split(".")[1] in packages]


WIRED = classes("Systems", "Parts")
MODELS = WIRED + classes("Components")


class Box(NamedTuple):
    """An extent. Its corners are exchanged where a component is mirrored."""

    x1: float
    y1: float
    x2: float
    y2: float

    @property
    def centre(self):
        return (self.x1 + self.x2) / 2, (self.y1 + self.y2) / 2

    def place(self, inner):
        """Where a box of a component's icon lies, if this is the component's extent."""
        (x, y), wide, high = self.centre, (self.x2 - self.x1) / 200, (self.y2 - self.y1) / 200
        return Box(x + wide * inner.x1, y + high * inner.y1, x + wide * inner.x2, y + high * inner.y2)

    def overlaps(self, other):
        return all(min(self[i::2]) < max(other[i::2]) and min(other[i::2]) < max(self[i::2]) for i in (0, 1))

    def holds(self, other):
        return all(min(self[i::2]) <= min(other[i::2]) and max(other[i::2]) <= max(self[i::2]) for i in (0, 1))


class Element(NamedTuple):
    kind: str
    diagram: Box
    icon: Box


def points(text):
    return [tuple(point) for point in json.loads(text.replace("{", "[").replace("}", "]"))]


def box(text):
    first, second = points(text)
    return Box(*first, *second)


def layer(text, name):
    """The Icon or Diagram entry of a class's annotation."""
    found = re.search(rf"^    {name}\(.*(?:\n      .*)*", text, re.MULTILINE)
    return found[0] if found else ""


def labels(text):
    return {words: box(extent) for extent, words in re.findall(rf'Text\(extent={POINTS}, textString="(.*?)"', text)}


@cache
def source(model):
    """The text of a model, followed by that of its base class."""
    return TEXTS[model] + "".join(TEXTS[f"Tanks.{base}"] for base in re.findall(r"extends (\S+);", TEXTS[model]))


@cache
def elements(model):
    found = {}
    declaration = rf"^  (Port|(?:Interfaces|Components|Systems)\.\w+) (\w+)({REST});"
    for kind, name, rest in re.findall(declaration, source(model), re.MULTILINE):
        extents = re.findall(rf"ransformation\(extent={POINTS}\)", rest)
        assert extents, f"{model}.{name} needs a placement that is an extent alone"
        found[name] = Element(f"Tanks.{kind}", box(extents[0]), box(extents[-1]))
    return found


def connector(model, reference):
    name, _, port = re.sub(r"\[.*?\]", "", reference).partition(".")
    element = elements(model)[name]
    return (element.diagram.place(elements(element.kind)[port].icon) if port else element.diagram).centre


def connections(model):
    """The centres of the two connectors of each connect equation, and its line."""
    for first, second, rest in re.findall(r"connect\((.*?), (.*?)\)([^;]*);", TEXTS[model]):
        line = re.search(POINTS, rest)
        yield (connector(model, first), connector(model, second)), points(line[1]) if line else []


def occupied(model):
    """The boxes of the components, of their names, and of the diagram's own texts."""
    boxes = labels(layer(TEXTS[model], "Diagram"))
    for name, element in elements(model).items():
        if element.kind in MODELS:
            boxes[name] = element.diagram
            boxes[f"the name of {name}"] = element.diagram.place(labels(source(element.kind))["%name"])
    return boxes


@pytest.mark.parametrize("model", WIRED)
def test_lines_end_on_their_connectors(model):
    drawn = {ends: line for ends, line in connections(model) if line}
    assert set(drawn) == {ends for ends, _ in connections(model)}
    for ends, line in connections(model):
        assert not line or (line[0], line[-1]) == ends
        assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(line))


@pytest.mark.parametrize("model", WIRED)
def test_lines_cross_no_component_and_no_text(model):
    for _, line in connections(model):
        for a, b in pairwise(line):
            for name, area in occupied(model).items():
                # Connectors stand up to a fifth inside their component's edge.
                body = area.place(Box(-75, -75, 75, 75)) if name in elements(model) else area
                assert not body.overlaps(Box(*a, *b)), f"{line} crosses {name}"


@pytest.mark.parametrize("model", WIRED + classes("Examples"))
def test_all_lies_apart_and_on_the_canvas(model):
    extent = re.search(rf"coordinateSystem\(extent={POINTS}", layer(TEXTS[model], "Diagram"))
    canvas = box(extent[1]) if extent else Box(-100, -100, 100, 100)
    boxes = occupied(model)
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b]) and a != b.split()[-1]] == []
    boxes |= {name: element.diagram for name, element in elements(model).items()}
    assert [name for name, area in boxes.items() if not canvas.holds(area)] == []


@pytest.mark.parametrize("model", WIRED)
def test_the_icon_names_each_port_beside_it(model):
    named = labels(layer(TEXTS[model], "Icon"))
    for name, element in elements(model).items():
        if element.kind not in MODELS:
            (x, y), (port_x, port_y) = named[name].centre, element.icon.centre
            assert y == port_y and x * port_x > 0, name


@pytest.mark.parametrize("model", classes("Parts", "Examples"))
def test_the_diagram_quotes_the_equations_that_are_not_lines(model):
    equations = re.findall(r"^  ([\w.]+ = .*);", TEXTS[model], re.MULTILINE)
    assert list(labels(layer(TEXTS[model], "Diagram"))) == equations


def test_no_two_icons_are_alike():
    names = set(TEXTS) - {*classes("Units", "Examples"), "Tanks.Interfaces.TwoPort"}
    shapes = {
        name: re.findall(r"(?:Line|Polygon|Rectangle|Ellipse)\(.*?\)", layer(TEXTS[name], "Icon")) for name in names
    }
    assert [name for name in names if not shapes[name]] == []
    assert [(a, b) for a, b in combinations(MODELS, 2) if shapes[a] == shapes[b]] == []


def test_connectors_show_their_names_in_diagrams():
    for name in ("Port", "RealInput", "RealOutput"):
        assert "%name" in labels(layer(TEXTS[f"Tanks.Interfaces.{name}"], "Diagram"))


@pytest.mark.parametrize("model", MODELS)
def test_each_parameter_has_a_group(model):
    for name, rest in re.findall(rf"^  parameter \S+ (\w+)({REST});", TEXTS[model], re.MULTILINE):
        assert 'Dialog(group="' in rest, name
        for flag in re.findall(r"enable=(\w+)", rest):
            assert f"parameter Boolean {flag}=" in TEXTS[model]


def test_the_guide_comes_first_and_links_lead_to_classes():
    assert (LIBRARY / "package.order").read_text().split()[0] == "UsersGuide"
    assert "DocumentationClass=true" in TEXTS["Tanks.UsersGuide"]
    assert set(re.findall(r"modelica://([\w.]+)", "".join(TEXTS.values()))) <= set(TEXTS)
