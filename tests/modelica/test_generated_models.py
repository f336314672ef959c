"""Random hierarchical models, flattened by us and by OpenModelica. Right and refused both pass; different does not.

PYCOSIM_TEST_MODELS=5000 makes it a long run.
"""

import os
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from random import Random

import pytest
from helpers import write
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pycosim
from pycosim.modelica.dae import Kind, substituted
from pycosim.modelica.frontend import flattened_by_us
from pycosim.modelica.model import translate
from pycosim.modelica.omc_frontend import flattened_by_omc
from pycosim.modelica.sources import Sources

COMMON = """record R parameter Real a=1; parameter Real b=2*a; end R;
model World parameter Real g=9; end World;
package Base constant Real c=1; constant Real w=2*c;
  replaceable function f input Real x; input Real s=w; output Real y; algorithm y := s*x + c; end f; end Base;
"""


@dataclass
class Known:
    """What a later class can do with a generated one."""

    name: str
    parameters: dict = field(default_factory=dict)  # by path, the sizes of the arrays on the way
    slots: dict = field(default_factory=dict)  # replaceable elements by path: their keyword and their constraint
    own: set = field(default_factory=set)
    base: "Known | None" = None

    def is_a(self, other):
        return self is other or (self.base is not None and self.base.is_a(other))


class Generator:
    def __init__(self, random):
        self.random = random
        self.classes = []
        self.count = 0

    def chance(self, share):
        return self.random.random() < share

    def number(self):
        self.count += 1
        return f"{self.count}.5"

    def value(self, names, size=()):
        if size and self.chance(0.3):
            return f"fill({self.value(names)}, {', '.join(map(str, size))})"
        if size:
            return "{" + ", ".join(self.value(names, size[1:]) for _ in range(size[0])) + "}"
        if not names:
            return self.number()
        name = self.random.choice(names)
        return self.random.choice([self.number(), name, f"{name} + {self.number()}", f"f({name})"])

    def spelt(self, path, text):
        """Each step is a dot or a bracket."""
        head, *rest = path
        if not rest:
            return head + text
        return f"{head}.{self.spelt(rest, text)}" if self.chance(0.5) else f"{head}({self.spelt(rest, text)})"

    def modification(self, known, names, size=(), depth=0):
        arguments, taken = [], []
        for path in self.random.sample(sorted(known.slots), min(len(known.slots), self.random.randint(0, 1))):
            if size or depth > 1:
                continue
            keyword, constraint = known.slots[path]
            new = self.random.choice([other for other in self.classes if other.is_a(constraint)])
            inner = self.modification(new, names, depth=depth + 1)
            prefix = self.random.choice(["redeclare", "redeclare replaceable", "redeclare replaceable"])
            text = (
                f"{prefix} model {path[-1]} = {new.name}{inner}"
                if keyword
                else f"{prefix} {new.name} {path[-1]}{inner}"
            )
            arguments.append(self.spelt(path[:-1], f"({text})") if path[:-1] else text)
            taken.append(path[:1])
        for path in self.random.sample(sorted(known.parameters), min(len(known.parameters), self.random.randint(0, 3))):
            if path[:1] in taken:
                continue
            inner_size = known.parameters[path]
            if path[-2:-1] == ("r",) and not size + inner_size and self.chance(0.3):
                arguments.append(self.spelt(path[:-1], f"=R({self.value(names)}, {self.value(names)})"))
                taken.append(path[:1])
            elif size and len(path) == 1 and not inner_size and self.chance(0.4):
                arguments.append(f"each {path[0]}={self.value(names)}")
            else:
                arguments.append(self.spelt(path, f"={self.value(names, size + inner_size)}"))
        return f"({', '.join(arguments)})" if arguments else ""

    def add_component(self, known, name, names):
        other = self.random.choice(self.classes)
        style = self.random.choice(["plain", "array", "replaceable", "constrained", "class", "short"])
        size = (2,) if style == "array" else ()
        # Once a class is redeclared, omc looks up the names in its old modification where the new one is written.
        given = self.modification(other, [] if style == "class" else names, size)
        inherited = {(name, *path): size + inner for path, inner in other.parameters.items()}
        known.parameters |= inherited
        if style in ("plain", "short"):
            known.slots |= {(name, *path): slot for path, slot in other.slots.items()}
        if style in ("replaceable", "constrained"):
            known.slots[(name,)] = ("", other)
            constraint = f" constrainedby {other.name}{self.modification(other, names, depth=2)}"
            return f"replaceable {other.name} {name}{given}{constraint if style == 'constrained' else ''};"
        if style == "class":
            known.slots[(f"T{name}",)] = ("model", other)
            known.parameters |= {(f"T{name}", *path): inner for path, inner in other.parameters.items() if not inner}
        if style in ("class", "short"):
            prefix = "replaceable " if style == "class" else ""
            own = self.modification(other, names, depth=2)
            return f"{prefix}model T{name} = {other.name}{given}; T{name} {name}{own};"
        return f"{other.name} {name}{'[2]' if size else ''}{given};"

    def model(self, name, is_top=False):
        known, lines, names = Known(name), [], ["c", "w"]
        bases = [other for other in self.classes if not (is_top and "world" in other.own)]
        base = self.random.choice(bases) if bases and self.chance(0.4) else None
        if base:
            known = Known(name, dict(base.parameters), dict(base.slots), set(base.own), base)
        for parameter in self.random.sample(["k", "m", "n", "p"], 2):
            if parameter not in known.own:
                lines.append(f"parameter Real {parameter}={self.value(names)};")
                known.parameters[(parameter,)] = ()
                names = [*names, parameter]
        if base:
            lines.insert(0, f"extends {base.name}{self.modification(base, names)};")
        if "c" not in known.own and self.chance(0.15):  # hides the package's constant
            lines.append(f"parameter Real c={self.number()};")
            known.parameters[("c",)] = ()
        if "r" not in known.own and self.chance(0.3):
            lines.append(f"parameter R r(a={self.value(names)});")
            known.parameters |= {("r", "a"): (), ("r", "b"): ()}
            names = [*names, "r.b"]
        if "world" not in known.own and (is_top or self.chance(0.4)):
            is_inner = is_top or self.chance(0.3)
            lines.append(f"inner World world(g={self.number()});" if is_inner else "outer World world;")
            known.own.add("world")
            names = [*names, "world.g"]
        for _ in range(self.random.randint(is_top, 2) if self.classes else 0):
            self.count += 1
            lines.append(self.add_component(known, f"s{self.count}", names))
        self.count += 1
        lines.append(f"Real v{self.count} = time + {self.value(names)} + {self.value(names)};")
        known.own |= {path[0] for path in known.parameters}
        short_name = name.rpartition(".")[2]
        return known, f"  model {short_name}\n    " + "\n    ".join(lines) + f"\n  end {short_name};\n"

    def library(self):
        text = COMMON
        for package in ("P", "Q"):
            text += f"package {package} extends Base(c={self.number()});\n"
            if self.chance(0.5):
                text += f"  redeclare function f input Real x; output Real y; algorithm y := {self.number()}*x + w; end f;\n"
            for number in range(self.random.randint(1, 3)):
                known, model = self.model(f"{package}.A{number}")
                self.classes.append(known)
                text += model
            text += f"{self.model('Q.Top', is_top=True)[1] if package == 'Q' else ''}end {package};\n"
        return text


def values_of(model, changes):
    """Every parameter and variable at t = 0."""
    numbers = {x: changes.get(x.name, model.start[x]) for x in model.parameters} | {model.dae.time: 0.0}
    numbers |= dict(zip(model.calculated, map(float, substituted(model.calculated.values(), numbers))))
    variables = model.dae.of_kind(Kind.PARAMETER, Kind.CONTINUOUS)
    values = substituted(model.running.of(x.symbol for x in variables), numbers)
    return {x.name: float(value) for x, value in zip(variables, values)}


@pytest.mark.slow
@pytest.mark.openmodelica
def test_our_flat_models_equal_openmodelicas(openmodelica):
    outcomes = Counter()

    @settings(
        max_examples=int(os.getenv("PYCOSIM_TEST_MODELS", "100")), phases=[Phase.generate]
    )  # a seed does not shrink
    @given(st.integers(0, 2**32).map(Random))
    def compare(random):
        text = Generator(random).library()
        sources = Sources("Q.Top", write("Generated.mo", text), {})
        models = []
        for name, flattened in (("omc", partial(flattened_by_omc, openmodelica)), ("we", flattened_by_us)):
            try:
                models.append(translate(sources, flattened))
            except pycosim.InputError as error:
                outcomes[f"{name} refused"] += 1
                assert name == "omc" or "cannot translate" in str(error), f"A valid model is blamed: {error}\n{text}"
                return
        theirs, ours = models
        settable = sorted({x.name for x in ours.parameters} & {x.name for x in theirs.parameters})
        assert len(settable) == len(theirs.parameters), text
        for changes in ({}, {name: random.uniform(1, 2) for name in settable if random.random() < 0.5}):
            assert values_of(ours, changes) == pytest.approx(values_of(theirs, changes), rel=1e-12), text
        outcomes["compared"] += 1

    compare()
    print(outcomes)
    assert outcomes["compared"] > 0.6 * outcomes.total()
