"""The one table of units: Modelica's, such as "m3/(V.s)", and the spellings of loggers and spreadsheets."""

from __future__ import annotations

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

BASES = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_TURN = 2 * math.pi
_SCALE_TOLERANCE = 1e-3  # Two conversions that differ by less than this fraction count as the same.
_DECLARED_FACTOR_TOLERANCE = 1e-4  # Files often round a factor such as pi/180.


@dataclass(frozen=True)
class Unit:
    """A unit in terms of the BASES: value in base units = factor * value + offset."""

    exponents: tuple[int, ...] = (0,) * len(BASES)
    factor: float = 1.0
    offset: float = 0.0
    counts_turns: bool = False  # Hz and rpm count turns, while rad/s and 1/s do not.
    is_difference: bool = False  # No offset applies to a difference, such as that of two temperatures.

    @property
    def angle_exponent(self) -> int:
        return self.exponents[-1]

    def has_dimension_of(self, other: Unit) -> bool:
        """Tells whether the two have the same exponents, apart from that of the radian."""
        return self.exponents[:-1] == other.exponents[:-1]

    def times(self, other: Unit, power: int = 1) -> Unit:
        """Returns this unit multiplied by a power of the other. A product has no offset."""
        exponents = tuple(a + power * b for a, b in zip(self.exponents, other.exponents))
        return Unit(exponents, self.factor * other.factor**power, counts_turns=self.counts_turns or other.counts_turns)


class Scale(NamedTuple):
    """A conversion between two units: new value = factor * value + offset."""

    factor: float = 1.0
    offset: float = 0.0

    def then(self, other: Scale) -> Scale:
        """Returns the conversion that applies this one first, and then the other."""
        return Scale(other.factor * self.factor, other.factor * self.offset + other.offset)

    def is_close_to(self, other: Scale) -> bool:
        return all(math.isclose(own, others, rel_tol=_SCALE_TOLERANCE) for own, others in zip(self, other))


SAME = Scale()


def conversion(given: Unit | None, wanted: Unit | None) -> Scale | None:
    """Returns the conversion between two units, or None if one is missing or they measure different things."""
    if not given or not wanted or not given.has_dimension_of(wanted):
        return None
    factor = given.factor / wanted.factor
    if radians := given.angle_exponent - wanted.angle_exponent:
        # A radian is a pure number, which tools write or leave out as they please. A turn is not.
        with_angle = given if given.angle_exponent else wanted
        without_angle = wanted if given.angle_exponent else given
        if without_angle.counts_turns:
            factor /= _TURN**radians
        elif with_angle.counts_turns:
            return None  # 1/s may stand for turns or for radians.
    is_difference = given.is_difference or wanted.is_difference
    offset = 0.0 if is_difference else (given.offset - wanted.offset) / wanted.factor
    return Scale(_without_rounding_noise(factor), _without_rounding_noise(offset))


def _without_rounding_noise(number: float) -> float:
    return float(f"{number:.15g}")


class NamedUnit(NamedTuple):
    """A unit as it was written, and what that means. The name is empty where none was given."""

    name: str = ""
    meaning: Unit | None = None

    @classmethod
    def of(cls, name: str, is_difference: bool = False) -> NamedUnit:
        unit = cls(name, parse_unit(name))
        return unit.as_difference() if is_difference else unit

    def as_difference(self) -> NamedUnit:
        return self._replace(meaning=self.meaning and replace(self.meaning, is_difference=True))

    def as_absolute(self) -> NamedUnit:
        return self._replace(meaning=self.meaning and replace(self.meaning, is_difference=False))


class UnitMismatch(Exception):
    """Two units are understood, and measure different things."""


def scale_between(given: NamedUnit, wanted: NamedUnit, what: str, warnings: list[str]) -> Scale:
    """Returns the conversion for a number that passes from one unit to another.

    The number is not converted if one side has no unit, or one that is not understood. In the second case `warnings`
    gets a line that starts with `what`. Raises UnitMismatch if the units measure different things.
    """
    if not given.name or not wanted.name or given.name == wanted.name:
        return SAME
    if unclear := [f'"{unit.name}"' for unit in (given, wanted) if not unit.meaning]:
        warnings.append(
            f"{what} goes from {given.name} to {wanted.name} unconverted, because pycosim does not know the unit "
            f"{' or '.join(unclear)}. Write it as Modelica does, such as kg/m3 or degC."
        )
        return SAME
    for one, other in itertools.product(_readings(given), _readings(wanted)):
        if scale := conversion(one, other):
            return scale
    raise UnitMismatch


def _readings(unit: NamedUnit) -> Iterator[Unit | None]:
    """Yields the strict meaning of a unit, and then what a loose spelling may have meant."""
    yield unit.meaning
    is_difference = bool(unit.meaning and unit.meaning.is_difference)
    for spelling in _loose_spellings(unit.name):
        if meaning := parse_unit(spelling):
            yield replace(meaning, is_difference=is_difference)


def _loose_spellings(name: str) -> Iterator[str]:
    """Yields "degC" for "C", "m/s" for "M/S", and "W/(m.K)" for "W/mK"."""
    numerator, slash, denominator = name.partition("/")
    if name in ("C", "F"):
        yield f"deg{name}"
    elif slash and name.isupper():
        yield name.lower()
    if slash and "/" not in denominator:
        yield f"{numerator}/({denominator.replace('mK', 'm.K')})"


def as_declared(name: str, declared: Unit | None) -> Unit | None:
    """Returns the meaning of a unit that a file may also have `declared` in base units.

    The declaration wins, but it cannot say that the unit counts turns, so that is taken from the name.
    """
    known = parse_unit(name)
    if not declared or not known:
        return declared or known
    if declared == Unit():  # Tools write this for a unit that they do not know.
        return known
    if not declared.has_dimension_of(known):
        return declared
    if (
        math.isclose(declared.factor, known.factor, rel_tol=_DECLARED_FACTOR_TOLERANCE)
        and declared.offset == known.offset
    ):
        return replace(known, factor=declared.factor)
    return replace(declared, counts_turns=known.counts_turns)


_PREFIXES = {
    "T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "da": 10.0, "d": 0.1, "c": 1e-2,
    "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15,
}  # fmt: skip
# Each derived unit is given as a factor and the unit that it is a multiple of.
_WITH_PREFIXES = {
    "g": (1e-3, "kg"), "N": (1, "kg.m/s2"), "Pa": (1, "N/m2"), "J": (1, "N.m"), "W": (1, "J/s"),
    "C": (1, "A.s"), "V": (1, "W/A"), "F": (1, "C/V"), "Ohm": (1, "V/A"), "S": (1, "A/V"),
    "Wb": (1, "V.s"), "T": (1, "Wb/m2"), "H": (1, "Wb/A"), "Hz": (1, "1/s"), "sr": (1, "rad2"),
    "l": (1e-3, "m3"), "L": (1e-3, "m3"), "bar": (1e5, "Pa"), "Wh": (3600, "J"), "Ah": (3600, "C"),
    "VA": (1, "W"), "var": (1, "W"), "Nm": (1, "N.m"), "cal": (4.184, "J"),
}  # fmt: skip
_WITHOUT_PREFIXES = {
    "min": (60, "s"), "h": (3600, "s"), "d": (86400, "s"), "week": (7, "d"),
    "deg": (math.pi / 180, "rad"), "rev": (_TURN, "rad"), "rpm": (1, "rev/min"), "rps": (1, "rev/s"),
    "%": (0.01, "1"), "‰": (1e-3, "1"), "ppm": (1e-6, "1"), "t": (1000, "kg"),
    "degC": (1, "K"), "degF": (5 / 9, "K"), "degRk": (5 / 9, "K"),
    "in": (0.0254, "m"), "ft": (12, "in"), "mi": (5280, "ft"), "mph": (1, "mi/h"), "kph": (1, "km/h"),
    "lb": (0.45359237, "kg"), "lbf": (9.80665, "lb.m/s2"), "psi": (1, "lbf/in2"),
    "atm": (101325, "Pa"), "Torr": (1 / 760, "atm"), "mmHg": (133.322387415, "Pa"),
    "mH2O": (9806.65, "Pa"), "cmH2O": (0.01, "mH2O"), "mmH2O": (0.001, "mH2O"),
    "cc": (1, "cm3"), "lpm": (1, "l/min"), "lph": (1, "l/h"), "lps": (1, "l/s"), "cfm": (1, "ft3/min"),
}  # fmt: skip
_OFFSETS = {"degC": 273.15, "degF": 459.67 * 5 / 9}
_COUNT_TURNS = ("Hz", "rev")
# These match in any letter case. Gallons, horsepower and gauge pressures are left out, since they are ambiguous.
_SPELLINGS = {
    "s": "sec secs second seconds sek", "ms": "msec msecs millisec millisecond milliseconds millis",
    "us": "usec microsec microsecond microseconds micros", "ns": "nsec nanosecond nanoseconds",
    "min": "min mins minute minutes", "h": "hr hrs hour hours", "d": "day days", "week": "weeks wk",
    "m": "meter meters metre metres", "mm": "millimeter millimeters millimetre millimetres",
    "cm": "cm centimeter centimeters centimetre centimetres", "km": "km", "in": "inch inches", "ft": "foot feet",
    "l": "liter liters litre litres ltr", "kg": "kg kilogram kilograms", "g": "gram grams", "lb": "lbs lbm",
    "K": "kelvin degk", "degC": "degc celsius", "degF": "degf fahrenheit",
    "deg": "deg degree degrees", "rad": "rad radian radians", "rev": "rev revs", "rpm": "rpm", "%": "percent pct",
    "V": "v volt volts vdc", "A": "amp amps ampere amperes", "Ohm": "ohm ohms", "W": "w watt watts",
    "kW": "kw", "kWh": "kwh", "kJ": "kj", "kV": "kv", "kN": "kn", "kOhm": "kohm", "Hz": "hz hertz", "kHz": "khz",
    "Pa": "pa pascal", "hPa": "hpa", "kPa": "kpa", "bar": "bar bars bara", "mbar": "mbar", "psi": "psi psia",
    "atm": "atm", "Torr": "torr", "mmHg": "mmhg", "lpm": "lpm", "lph": "lph", "lps": "lps", "ppm": "ppm",
}  # fmt: skip
_SYMBOL_OF = {spelling: symbol for symbol, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_TOKEN = re.compile(
    r"""(?P<symbol> [cm]?mH2O | [A-Za-z%‰]+ ) (\^? (?P<power> [+-]?\d+ ))?
      | \S  # a bracket, an operator or the number 1""",
    re.VERBOSE,
)
_MULTIPLE = re.compile(
    r"""(?P<factor> (?: [1-9]\d*\.?\d* | 0\.\d*[1-9] ) (?: e[-+]?\d\d? )? )  # the 100 of "100 kPa"
        [ ]?
        (?P<unit> [^\W\d].* | [°%].* )""",
    re.VERBOSE,
)
_DIFFERENCE = re.compile(r"(delta[_ ]?|Δ ?)(?P<unit>.+)", re.IGNORECASE)
_DEGREES = re.compile(r"(°|\bdeg(?:rees?)?)[ ._]*(?P<scale>[CFK])(elsius|ahrenheit)?\b", re.IGNORECASE)
_GERMAN_RPM = re.compile(r"(?<![^\s])U/(?=min)")
_IN_BRACKETS = re.compile(r"^\(([^()]*)\)$")
_ASCII_SPELLINGS = {"°": "deg", "μ": "u", "Ω": "Ohm", "−": "-", "**": "^", "·": ".", "⋅": "."}


def spelling_of(text: str) -> str:
    """Respells a unit as Modelica writes it: "degC" for "°C", and "m3/h" for "m³/hr". Unknown words stay."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    text = {"oC": "degC", "oF": "degF"}.get(text, text)
    text = _DEGREES.sub(r"deg\g<scale>", text)
    for written, plain in _ASCII_SPELLINGS.items():
        text = text.replace(written, plain)
    text = re.sub(r"\s*([/*])\s*", r"\1", text.replace(" per ", "/"))
    text = _GERMAN_RPM.sub("rev/", text)

    def symbol(word: re.Match[str]) -> str:
        return word[0] if _symbol(word[0]) else _SYMBOL_OF.get(word[0].casefold(), word[0])

    return re.sub(r"[A-Za-z]+", symbol, text)


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Returns the meaning of a unit, or None if it is not understood."""
    if difference := _DIFFERENCE.fullmatch(text.strip()):
        unit = parse_unit(difference["unit"])
        return unit and replace(unit, offset=0.0, is_difference=True)
    if multiple := _MULTIPLE.fullmatch(text.strip()):
        unit = parse_unit(multiple["unit"])
        return unit and replace(unit, factor=float(multiple["factor"]) * unit.factor)
    text = _IN_BRACKETS.sub(r"\1", spelling_of(text))
    tokens = _token_stack(text)
    try:
        unit = _product(tokens)
    except (KeyError, IndexError, OverflowError, RecursionError, ZeroDivisionError):
        return None
    if tokens:
        return None
    return replace(unit, offset=_OFFSETS.get(text, 0.0), counts_turns=unit.counts_turns or text in ("1/min", "min-1"))


def unit_in_name(name: str) -> str:
    """Returns the unit that a name such as level_cm, timeMs or t/min seems to end in, or ""."""
    endings = [name.partition("/")[2]]
    words = re.split(r"[_ .-]", name)
    if len(words) > 1:
        endings.append(words[-1])
    camel_case_words = re.split(r"(?<=[a-z])(?=[A-Z])", name)
    if len(camel_case_words) > 1:
        endings.append(camel_case_words[-1].lower())
    return next((spelling_of(ending) for ending in endings if _is_unit(ending)), "")


def likely_unit(name: str) -> str:
    """Guesses a signal's unit from its name. There "in" means an inlet, and "min" alone means a minimum."""
    words = re.split(r"[_ .-]", name)
    if len(words) > 2 and all(map(_is_unit, words[-2:])) and words[-2] != "in":
        return "/".join(words[-2:])
    if temperature := re.search(r"(?:[_ ]|[Dd]eg)([CF])$", name):
        return f"deg{temperature[1]}"
    unit = unit_in_name(name)
    return "" if unit in ("in", "min") else unit


def _is_unit(text: str) -> bool:
    return bool(text) and not text.isdigit() and parse_unit(text) is not None


def _token_stack(text: str) -> list[re.Match[str]]:
    """Returns the tokens in reverse, so that `pop` gives the next one."""
    return list(_TOKEN.finditer(text))[::-1]


def _product(tokens: list[re.Match[str]]) -> Unit:
    """Takes factors off the stack up to a closing bracket. Raises KeyError for an unknown symbol."""
    unit = Unit()
    sign = 1
    while True:
        token = tokens.pop()
        if token.group() == "(":
            unit = unit.times(_product(tokens), sign)
            tokens.pop()
        elif token.group() != "1":
            symbol = _symbol(token["symbol"] or token.group())
            if symbol is None:
                raise KeyError(token.group())
            unit = unit.times(symbol, sign * int(token["power"] or 1))
        if not tokens or tokens[-1].group() == ")":
            return unit
        following = tokens[-1]
        if following.group() in ".*/":
            sign = -1 if following.group() == "/" else 1
            tokens.pop()
        elif not (token["symbol"] and following["symbol"]):  # A blank between symbols multiplies, as in "W/m2 K".
            return unit


@functools.lru_cache(maxsize=1024)
def _symbol(name: str) -> Unit | None:
    """Returns the meaning of one symbol, such as "Pa" or "kPa", or None if it is not known."""
    if name in BASES:
        return Unit(tuple(int(base == name) for base in BASES))
    if entry := _WITH_PREFIXES.get(name) or _WITHOUT_PREFIXES.get(name):
        factor, definition = entry
        own = Unit(factor=factor, counts_turns=name in _COUNT_TURNS)
        return own.times(_product(_token_stack(definition)))
    for prefix, factor in _PREFIXES.items():
        rest = name.removeprefix(prefix)
        if rest != name and (rest in BASES or rest in _WITH_PREFIXES) and (unit := _symbol(rest)):
            return Unit(factor=factor).times(unit)
    return None
