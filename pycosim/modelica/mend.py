"""Rewrites the forms that rumoca drops, misreads or refuses into forms that it passes on intact.

| Form                                 | rumoca 0.10.2           | Rewritten as                          |
|--------------------------------------|-------------------------|---------------------------------------|
| assert in an if-equation             | drops it                | a guarded assert after the `end if`   |
| terminate outside a when-equation    | drops or refuses it     | an assert on a marker                 |
| another call as an equation          | drops it                | a marker that the lowering refuses    |
| a computed subscript in a connect    | may join the wrong ones | a one-turn loop: right, or an error   |
| a computed condition on a connect    | takes it as true        | a probe that makes that an error      |
| mod, div or rem in a subscript       | refuses it              | a one-turn loop                       |
| reinit of an array's element         | refuses it              | an assert on a marker                 |
| while, break, return in a function   | refuses them            | straight code with markers, on demand |

Markers are calls of external functions, so rumoca can never evaluate them to a wrong value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from pycosim.modelica.tokens import Token, closing, outside_brackets, quoted, split, written_at
from pycosim.support.errors import InputError

MARKER_FUNCTIONS = """
package Pycosim
function pycosim_mark input Integer kind; input Boolean c; output Boolean o;
  external "C" o = pycosim_mark(kind, c); end pycosim_mark;
function pycosim_reinit input Real x; input Real value; output Boolean o;
  external "C" o = pycosim_reinit(x, value); end pycosim_reinit;
function pycosim_for input Integer first; input Integer step; input Integer last; output Integer o;
  external "C" o = pycosim_for(first, step, last); end pycosim_for;
end Pycosim;
"""
CONNECT_ADVICE = (
    "a subscript in this connect cannot be worked out by the embedded exporter.\n"
    "Use loop indices, Integer parameters, + and -, and write the wrap-around connect of a ring "
    "outside the loop; or use OpenModelica."
)
_BLOCKS = ("if", "for", "when", "while")
_BRANCHES = ("elseif", "elsewhen", "else")
_SECTIONS = ("equation", "algorithm", "public", "protected", "external")


class Mark(IntEnum):
    TERMINATE = 1
    REFUSE = 2
    IF = 3
    ELSEIF = 4
    ELSE = 5
    WHILE = 6
    END = 7
    BREAK = 8
    RETURN = 9


@dataclass
class Clause:
    """An equation or statement: plain `tokens`, or a block of (keyword, header, body) branches."""

    first: Token
    tokens: list[Token] = field(default_factory=list)
    branches: list[tuple[Token, list[Token], list[Clause]]] = field(default_factory=list)

    def arguments(self) -> list[list[Token]] | None:
        """The arguments, if this is nothing but a call."""
        for position, token in enumerate(self.tokens):
            if token.text == "(" and position:
                end = closing(self.tokens, position)
                described = all(after.text[0] in '"+' for after in self.tokens[end + 1 :])
                return split(self.tokens[position + 1 : end], ",") if described else None
            if not (token.is_name or token.text == "."):
                break
        return None


@dataclass
class Mender:
    """Rewrites classes, and notes the names that rumoca may fold into the model's structure unsaid."""

    straighten_functions: bool = False
    counting_names: set[str] = field(default_factory=set)  # structural unless they are Real
    switching_names: set[str] = field(default_factory=set)  # structural whatever their type
    computed_connects: list[Token] = field(default_factory=list)
    connect_conditions: list[Token] = field(default_factory=list)
    _locals: set[str] = field(default_factory=set)

    def mend(self, tokens: list[Token], kind: str) -> list[Token]:
        """`tokens` are a stretch of a class that starts among its declarations."""
        mended: list[Token] = []
        position = 0
        while position < len(tokens):
            start = next((i for i in outside_brackets(tokens, position) if _opens_body(tokens, i)), None)
            declarations = tokens[position:start]
            self._note_declarations(declarations)
            mended += declarations
            if start is None:
                break
            keyword = start + (tokens[start].text == "initial")
            clauses, position = _parse(tokens, keyword + 1)
            header = tokens[start : keyword + 1]
            if kind != "function":
                mended += header + self._write(clauses, tokens[keyword].text == "equation", ())
            elif self.straighten_functions:
                self._locals = set()
                body = self._straighten(clauses)
                counters = "".join(f"Integer {name}; " for name in sorted(self._locals - _names(mended)))
                mended += written_at(
                    header[0], f"protected import Pycosim; Boolean pycosim_flow; {counters}", header, body
                )
            else:
                mended += tokens[start:position]
        return mended

    def _note_declarations(self, tokens: list[Token]) -> None:
        for declaration in split(tokens, ";"):
            for at in outside_brackets(declaration):
                if declaration[at].text == "if" and not any(t.text == "then" for t in declaration[at:]):
                    self.switching_names.update(_names(declaration[at:]))
            for at, token in enumerate(declaration[:-1]):
                if token.text in ("fixed", "stateSelect") and declaration[at + 1].text == "=":
                    rest = declaration[at + 2 :]
                    end = next((i for i in outside_brackets(rest) if rest[i].text in ",)"), None)
                    self.switching_names.update(_names(rest[:end]))
        self._note_subscripts(tokens)

    def _note_subscripts(self, tokens: list[Token]) -> None:
        for start, end in _subscripts(tokens):
            self.counting_names.update(_names(tokens[start:end]))

    def _write(self, clauses: list[Clause], equations: bool, around: tuple[str, ...]) -> list[Token]:
        written: list[Token] = []
        for clause in clauses:
            kind = clause.first.text
            if not clause.branches:
                written += self._plain(clause, equations, around)
                continue
            connect = next((x for x in _leaves([clause]) if x.first.text == "connect"), None) if kind == "if" else None
            for _, header, _ in clause.branches if connect else ():
                if connect and header:
                    written += self._probe(header, connect)
            for keyword, header, body in clause.branches:
                if kind == "for" or (kind == "if" and equations and "when" not in around):
                    self.counting_names.update(_names(header))
                opener = "" if keyword.text == "else" else "loop" if kind in ("for", "while") else "then"
                inner = self._write(body, equations, (*around, kind))
                written += written_at(keyword, [keyword], header, opener, inner)
            written += written_at(clause.first, f"end {kind};")
            if kind == "if" and equations and not {"if", "when"} & {*around}:
                written += self._hoisted([clause], [], [])
        return written

    def _probe(self, condition: list[Token], connect: Clause) -> list[Token]:
        """A branch that is never taken, and fails if it is: rumoca takes any branch that it cannot judge."""
        self.switching_names.update(_names(condition))
        self.connect_conditions.append(condition[0])
        tokens, done = list[Token](), 0
        for start, end in _subscripts(connect.tokens):
            tokens, done = tokens + connect.tokens[done : start - 1], end + 1
        loop = f") then for pycosim_probe in 1:mod({len(self.connect_conditions)}, 1) loop"
        never = ("if (", condition, ") and not (", condition, loop)
        return written_at(condition[0], *never, tokens, connect.tokens[done:], "; end for; end if;")

    def _plain(self, clause: Clause, equations: bool, around: tuple[str, ...]) -> list[Token]:
        name, arguments = clause.first.text, clause.arguments()
        self._note_subscripts(clause.tokens)
        if name == "connect" or (arguments is None and equations and "when" not in around):
            return self._with_plain_subscripts(clause)
        if name == "reinit" and arguments and any(token.text == "[" for token in arguments[0]):
            return written_at(clause.first, "assert(Pycosim.pycosim_reinit", clause.tokens[1:], ', "");')
        if not (check := _as_assert(clause)):
            return written_at(clause.first, clause.tokens, ";")
        if equations and "if" in around and "when" not in around:
            return []  # written after the outermost `end if` instead
        return written_at(clause.first, "assert(", check[0], check[1], ");")

    def _hoisted(self, clauses: list[Clause], loops: list[list[Token]], guard: list[Token]) -> list[Token]:
        """The asserts below an if-equation, each under its conditions. `guard` ends in `then` or `else`."""
        written: list[Token] = []
        for clause in clauses:
            at = clause.first
            if check := _as_assert(clause):
                depth = sum(token.text == "(" for token in guard) - sum(token.text == ")" for token in guard)
                for loop in loops:
                    written += written_at(at, "for", loop, "loop")
                condition = written_at(at, guard, "(", check[0], ")", "else true)" * depth)
                written += written_at(at, "assert(", condition, _without_conversions(check[1]), ");")
                written += written_at(at, "end for;" * len(loops))
            elif at.text == "for":
                written += self._hoisted(clause.branches[0][2], [*loops, clause.branches[0][1]], guard)
            elif at.text == "if":
                earlier: list[Token] = []
                for _, header, body in clause.branches:
                    own = header or written_at(at, "true")
                    inner = written_at(at, guard, "(if", earlier, "(", own, ") then")
                    written += self._hoisted(body, loops, inner)
                    earlier += written_at(at, "not (", own, ") and")
        return written

    def _with_plain_subscripts(self, clause: Clause) -> list[Token]:
        at, tokens = clause.first, clause.tokens
        is_connect = at.text == "connect"
        own_iterators = any(token.text == "for" for token in tokens)
        loops: list[list[Token]] = []
        written: list[Token] = []
        done = 0
        for start, end in _subscripts(tokens):
            written += tokens[done:start]
            done = end
            for number, subscript in enumerate(split(tokens[start:end], ",")):
                written += written_at(at, "," if number else "")
                for position, bound in enumerate(split(subscript, ":")):
                    written += written_at(at, ":" if position else "")
                    words = {token.text for token in bound}
                    if is_connect and words & {"end", "{"}:
                        raise InputError(f"{at.place}: {CONNECT_ADVICE}")
                    computed = words & {"mod", "div", "rem"} and not own_iterators and "end" not in words
                    if (is_connect and not "".join(words or "0").isdigit()) or computed:
                        index = f"pycosim_{len(loops)}"
                        loops.append(written_at(at, f"for {index} in (", bound, "):(", bound, ") loop"))
                        bound = written_at(at, index)
                    written += bound
        if is_connect and loops:
            self.computed_connects.append(at)
        return written_at(at, *loops, written, tokens[done:], ";", "end for;" * len(loops))

    def _straighten(self, clauses: list[Clause]) -> list[Token]:
        def mark(at: Token, kind: Mark, condition: Sequence[Token] = ()) -> list[Token]:
            return written_at(at, f"pycosim_flow := Pycosim.pycosim_mark({kind.value},", condition or "true", ");")

        written: list[Token] = []
        for clause in clauses:
            at = clause.first
            if at.text in ("break", "return"):
                written += mark(at, Mark[at.text.upper()])
            elif not clause.branches:
                refused = clause.arguments() is not None and at.text != "assert"
                written += mark(at, Mark.REFUSE) if refused else written_at(at, clause.tokens, ";")
            elif at.text == "for":
                iterators = split(clause.branches[0][1], ",")
                for iterator in iterators:
                    bounds = split(iterator[2:], ":")
                    if len(bounds) == 1:
                        written += mark(at, Mark.REFUSE) + mark(at, Mark.IF)
                    else:
                        step = bounds[1] if len(bounds) == 3 else "1"
                        call = ":= Pycosim.pycosim_for("
                        written += written_at(at, iterator[:1], call, bounds[0], ",", step, ",", bounds[-1], ");")
                    self._locals.add(iterator[0].text)
                written += self._straighten(clause.branches[0][2]) + mark(at, Mark.END) * len(iterators)
            else:
                for keyword, header, body in clause.branches:
                    written += mark(keyword, Mark[keyword.text.upper()], header) + self._straighten(body)
                written += mark(at, Mark.END)
        return written


def _as_assert(clause: Clause) -> tuple[list[Token], list[Token]] | None:
    """The condition, and the other arguments with their commas, of the assert that stands for a call."""
    at, arguments = clause.first, clause.arguments()
    if arguments is None or at.text in ("connect", "reinit", "Connections"):
        return None
    if at.text not in ("assert", "terminate"):
        return written_at(at, f"Pycosim.pycosim_mark({Mark.REFUSE.value}, true)"), written_at(at, ', ""')
    names = ["condition", "message", "level"][at.text == "terminate" :]
    given = dict(zip(names, (a for a in arguments if not _is_named(a))))
    given.update((a[0].text, a[2:]) for a in arguments if _is_named(a))
    condition = given.get("condition") or written_at(at, f"Pycosim.pycosim_mark({Mark.TERMINATE.value}, true)")
    rest = [token for name in ("message", "level") if name in given for token in written_at(at, ",", given[name])]
    return condition, rest


def _without_conversions(tokens: list[Token]) -> list[Token]:
    """Puts the name in place of String(name), which rumoca refuses for an enumeration."""
    for at, token in enumerate(tokens[:-1]):
        if token.text == "String" and tokens[at + 1].text == "(":
            end = closing(tokens, at + 1)
            name = quoted("".join(inner.text for inner in tokens[at + 2 : end]))
            return written_at(token, tokens[:at], name, _without_conversions(tokens[end + 1 :]))
    return tokens


def _is_named(argument: list[Token]) -> bool:
    return len(argument) > 2 and argument[1].text == "="


def _names(tokens: Sequence[Token]) -> set[str]:
    return {token.text for token in tokens if token.is_name}


def _leaves(clauses: list[Clause]) -> Iterator[Clause]:
    for clause in clauses:
        yield clause
        for _, _, body in clause.branches:
            yield from _leaves(body)


def _subscripts(tokens: Sequence[Token]) -> Iterator[tuple[int, int]]:
    """The stretches inside the outermost subscript brackets. A matrix literal follows no name."""
    done = 0
    for position, token in enumerate(tokens):
        if token.text == "[" and position > done:
            before = tokens[position - 1]
            if before.is_name and before.text not in ("then", "else", "in"):
                done = closing(tokens, position)
                yield position + 1, done


def _opens_body(tokens: Sequence[Token], position: int) -> bool:
    word = tokens[position].text
    if word == "initial" and position + 1 < len(tokens):
        word = tokens[position + 1].text
    return word in ("equation", "algorithm")


def _parse(tokens: list[Token], position: int) -> tuple[list[Clause], int]:
    """The clauses up to the end of their section or branch."""
    clauses: list[Clause] = []
    while position < len(tokens):
        first = tokens[position]
        if first.text in ("end", *_BRANCHES, *_SECTIONS) or _opens_body(tokens, position):
            break
        clause = Clause(first)
        while first.text in _BLOCKS and position < len(tokens) and tokens[position].text != "end":
            keyword = tokens[position]
            if clause.branches and keyword.text not in _BRANCHES:
                break
            end = position if keyword.text == "else" else _header_end(tokens, position)
            body, after = _parse(tokens, end + 1)
            clause.branches.append((keyword, tokens[position + 1 : end], body))
            position = after
        if clause.branches and [t.text for t in tokens[position : position + 2]] != ["end", first.text]:
            raise InputError(f'{first.place}: this "{first.text}" has no "end {first.text};".')
        end = next((i for i in outside_brackets(tokens, position) if tokens[i].text == ";"), len(tokens))
        clause.tokens = [] if clause.branches else tokens[position:end]
        if not clause.branches and (stray := [t for t in clause.tokens[-2:-1] if t.text == "end"]):
            before = tokens[max(position, end - 3)]
            if clause.tokens[-1].is_name:
                raise InputError(f'{before.place}: a ";" is missing before "{stray[0].text}".')
        if clause.branches or clause.tokens:
            clauses.append(clause)
        position = end + 1
    return clauses, position


def _header_end(tokens: list[Token], start: int) -> int:
    """The position of the `then` or `loop` that ends the header at `start`."""
    inner_ifs = 0
    for position in outside_brackets(tokens, start + 1):
        word = tokens[position].text
        if word in ("if", "elseif"):
            inner_ifs += 1
        elif word == "then" and inner_ifs:
            inner_ifs -= 1
        elif word in ("then", "loop"):
            return position
        elif word == ";":
            break
    raise InputError(f'{tokens[start].place}: this "{tokens[start].text}" has no "then" or "loop".')
