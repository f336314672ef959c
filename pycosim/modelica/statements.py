"""Runs algorithms and functions symbolically: loops are unrolled, and branches merged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from pycosim.modelica import events
from pycosim.modelica import values as v
from pycosim.modelica.dae import Reinit, Variable
from pycosim.modelica.declarations import nodes_in
from pycosim.modelica.expressions import Expressions, tagged
from pycosim.modelica.mend import Mark
from pycosim.modelica.values import Node, Scalar, Text, Untranslatable, Value

MOST_OPEN_TURNS = 100  # of a while loop whose end depends on the run
_MOST_KNOWN_TURNS = 100_000
_MOST_RECURSIVE_CALLS = 500
_BREAK, _RETURN = "$break", "$return"

Action = Callable[[], None]


class Statements(Expressions):
    _calling: tuple[str, ...] = ()
    _recursive_calls = 0

    def run(self, statements: list[Node]) -> None:
        for number, statement in enumerate(statements):
            if not self._flowing():
                self._if_flowing(1.0, lambda rest=statements[number:]: self.run(rest))  # type: ignore[misc]
                return
            tag, body = tagged(statement)
            method = getattr(self, f"_do_{tag}", None)
            if method is None:
                raise Untranslatable(f"a statement of the kind {tag}")
            with self.context(place=self.flat.place(body["span"]) if "span" in body else self.place):
                method(body)

    def branch(self, condition: Scalar, yes: Action, no: Action = lambda: None) -> None:
        """Runs both actions, and merges what they assign."""
        condition = v.folded(condition)
        if v.is_number(condition):
            (yes if condition else no)()
            return
        outcomes = []
        for action, taken in ((yes, condition), (no, v.negated(condition))):
            with self.context(scope=dict(self.scope)), self.under(taken):
                action()
                outcomes.append(self.scope)
        for key in self.scope:
            a, b = outcomes[0][key], outcomes[1][key]
            self.scope[key] = a if a is b else v.each(lambda x, y: v.choose(condition, x, y), a, b)

    def when(self, branches: list[tuple[Node, Action]]) -> None:
        if branches:
            (condition, body), *others = branches
            active = events.when_active(self.dae, list(v.leaves(self.evaluate(condition))), self.place)

            def fire() -> None:
                with self.context(with_events=False, in_when=True):
                    body()

            self.branch(active, fire, lambda: self.when(others))

    def cases(self, branches: list[tuple[Node, Action]], otherwise: Action) -> None:
        if branches:
            self.branch(self.evaluate(branches[0][0]), branches[0][1], lambda: self.cases(branches[1:], otherwise))
        else:
            otherwise()

    def assign_variables(self, targets: Value, value: Value) -> None:
        def store(target: Any, item: Scalar) -> None:
            if not isinstance(target, Variable) or target not in self.scope:
                raise Untranslatable("an assignment to a variable whose subscript changes during the run")
            self.scope[target] = item

        v.each(store, targets, value)

    def reinit(self, targets: Value, value: Value) -> None:
        v.each(lambda x, new: self.dae.reinits.append(Reinit(self.guard, x, new, self.place)), targets, value)

    def assertion(self, body: Node) -> None:
        marks = {_mark(call) for call in nodes_in(body["condition"], "FunctionCall")}
        condition = body["condition"]
        if Mark.TERMINATE in marks and tagged(condition)[1].get("function") == "NoEvent":
            condition = tagged(condition)[1]["args"][0]  # rumoca's addition; the instant is to be found exactly
        with self.context(with_events=self.with_events and Mark.TERMINATE in marks):
            fails = v.folded(v.negated(self.evaluate(condition)))
        if v.is_number(fails) and not fails:
            return
        level = self.constant(self.evaluate(body["level"])) if body.get("level") else None
        warns = level == self.flat.data["enum_literal_ordinals"]["AssertionLevel.warning"]
        action = "terminate" if Mark.TERMINATE in marks else "warning" if warns else "error"
        self.check(fails, self.message(body["message"]), action)

    def message(self, node: Node) -> Text:
        try:
            with self.context(with_events=False, guard=0.0):
                return self.evaluate(node)
        except Untranslatable:  # the wording is no reason to refuse a model
            return Text(tuple(item for item in nodes_in(node, "String") if isinstance(item, str)))

    def call(self, name: str, nodes: list[Node]) -> list[Value]:
        """The values of all outputs."""
        function = self.flat.data["functions"][name]
        if function["external"]:
            raise Untranslatable(f"the external function {name}")
        return self._apply(function, [self.evaluate(node) for node in nodes])

    def _on_FunctionCall(self, body: Node) -> Value:
        name = body["name"]["name"]
        if name.endswith("pycosim_reinit"):
            self.reinit(self.referenced(body["args"][0]), self.evaluate(body["args"][1]))
            return 1.0
        if mark := _mark(body):
            if mark == Mark.REFUSE and not (v.is_number(self.guard) and not self.guard):
                raise Untranslatable("a function call that stands alone, or a loop over something but a range")
            return float(mark != Mark.TERMINATE)
        if name == "Integer":
            return self.evaluate(body["args"][0])
        return self.call(name, body["args"])[0]

    def _apply(self, function: Node, arguments: list[Value]) -> list[Value]:
        inputs = function["inputs"]
        spread = [len(v.shape(x)) > len(p["effective_type"]["dimensions"]) for x, p in zip(arguments, inputs)]
        if any(spread):  # a scalar function applied to arrays
            count = len(arguments[spread.index(True)])
            rows = [[x[i] if s else x for x, s in zip(arguments, spread)] for i in range(count)]
            return [[self._apply(function, row)[0] for row in rows]]
        self._recursive_calls = self._recursive_calls + (function["name"] in self._calling) if self._calling else 0
        if self._recursive_calls > _MOST_RECURSIVE_CALLS:
            raise Untranslatable(f"the recursion of {function['name']}, whose depth depends on the run")
        scope: dict[Any, Value] = {_BREAK: 0.0, _RETURN: 0.0, **{p["name"]: x for p, x in zip(inputs, arguments)}}
        with self.context(scope=scope, with_events=False, _calling=(*self._calling, function["name"])):
            self._declare([*inputs[len(arguments) :], *function["outputs"], *function["locals"]])
            if function["is_constructor"]:
                return [{parameter["name"]: self.scope[parameter["name"]] for parameter in inputs}]
            self.run(_restructured(iter(function["body"]))[0])
            return [self.scope[output["name"]] for output in function["outputs"]]

    def _declare(self, pending: list[Node]) -> None:
        """In an order in which each finds the others that it names."""
        while pending:
            names = {item["name"] for item in pending}
            ready = next(
                (p for p in pending if not names & {r["name"]["name"] for r in nodes_in(p, "VarRef")}), pending[0]
            )
            pending.remove(ready)
            self.scope[ready["name"]] = self._first_value(ready)

    def _first_value(self, declaration: Node) -> Value:
        if declaration["default"]:
            return self.evaluate(declaration["default"])
        positions = [self.position(subscript) for subscript in declaration["shape_expr"]]
        size = [0 if isinstance(n, slice) else round(self.constant(n)) for n in positions]
        record = self.flat.data["record_types"].get(str(declaration["type_def_id"]))
        if record:
            item: Value = {field["name"]: v.filled(math.nan, field["dims"]) for field in record["fields"]}
        else:
            type = self.declarations.type_of(declaration["effective_type"])
            item = {"Real": math.nan, "String": Text(("",))}.get(type, 0.0)
        return v.filled(item, size or declaration["effective_type"]["dimensions"])

    def _stopped(self) -> Scalar:
        return v.folded(v.either(self.scope.get(_BREAK, 0.0), self.scope.get(_RETURN, 0.0)))

    def _flowing(self) -> bool:
        stopped = self._stopped()
        return v.is_number(stopped) and not stopped

    def _if_flowing(self, condition: Scalar, action: Action) -> None:
        def resume() -> None:
            self.scope.update({_BREAK: 0.0, _RETURN: 0.0})
            action()

        self.branch(v.both(v.negated(self._stopped()), condition), resume)

    def _store(self, reference: Node, value: Value) -> None:
        first, *rest = reference["parts"]
        if first["ident"] not in self.scope:
            self.assign_variables(self.along(reference["parts"]), value)
            return
        steps = [self.position(subscript) for subscript in first["subs"]]
        for part in rest:
            steps += [part["ident"], *(self.position(subscript) for subscript in part["subs"])]
        self.scope[first["ident"]] = self._replaced(self.scope[first["ident"]], steps, value)

    def _replaced(self, old: Value, steps: list[Value], value: Value) -> Value:
        """A copy, because other branches still hold the old value."""
        if not steps:
            return value
        step, *rest = steps
        if isinstance(step, str):
            return {**old, step: self._replaced(old.get(step, {}), rest, value)}
        if isinstance(step, slice | list):
            indices = step if isinstance(step, list) else [i + 1.0 for i in range(len(old))]
            for index, item in zip(indices, value, strict=True):
                old = self._replaced(old, [index, *rest], item)
            return old
        known = self.in_range(step, len(old))
        new = list(old)
        for i in [round(step) - 1] if known else range(len(old)):
            here, changed = v.compare("Eq", step, i + 1.0), self._replaced(old[i], rest, value)
            new[i] = changed if known else v.each(lambda a, b, here=here: v.choose(here, a, b), changed, old[i])
        return new

    def _action(self, statements: list[Node] | None) -> Action:
        return lambda: self.run(statements or [])

    def _do_Empty(self, body: Node) -> None:
        pass

    def _do_Assignment(self, body: Node) -> None:
        self._store(body["comp"], self.evaluate(body["value"]))

    def _do_Assert(self, body: Node) -> None:
        self.assertion(body)

    def _do_Break(self, body: Node) -> None:
        self.scope[_BREAK] = 1.0

    def _do_Return(self, body: Node) -> None:
        self.scope[_RETURN] = 1.0

    def _do_If(self, body: Node) -> None:
        branches = [(block["cond"], self._action(block["stmts"])) for block in body["cond_blocks"]]
        self.cases(branches, self._action(body["else_block"]))

    def _do_When(self, body: Node) -> None:
        self.when([(block["cond"], self._action(block["stmts"])) for block in body["blocks"]])

    def _do_FunctionCall(self, body: Node) -> None:
        reference = body["comp"]
        name = reference.get("name") or ".".join(part["ident"] for part in reference["parts"])
        if name == "assert":
            self.assertion(dict(zip(("condition", "message", "level"), body["args"])))
            return
        for target, value in zip(body["outputs"], self.call(name, body["args"])):
            if target and target["parts"]:
                self._store(target, value)

    def _do_For(self, body: Node) -> None:
        index, *inner = body["indices"]
        name, shadowed = index["ident"], self.scope.get(index["ident"])
        turn = self._action([{"For": {**body, "indices": inner}}] if inner else body["equations"])
        for value in self.evaluate(index["range"]):
            self.scope[name] = value
            self._if_flowing(1.0, turn)
        self.scope.pop(name, None)
        self.scope.update({_BREAK: 0.0} if shadowed is None else {_BREAK: 0.0, name: shadowed})

    def _do_While(self, body: Node) -> None:
        self._turns(body["block"], MOST_OPEN_TURNS)
        self.scope[_BREAK] = 0.0

    def _turns(self, block: Node, left: int) -> None:
        for _ in range(_MOST_KNOWN_TURNS):
            with self.context(with_events=False), self.under(v.negated(self._stopped())):
                condition = v.folded(v.both(v.negated(self._stopped()), self.evaluate(block["cond"])))
            if not v.is_number(condition):
                break
            if not condition:
                return
            self.run(block["stmts"])
        else:
            raise Untranslatable("a while loop that does not end")

        def again() -> None:
            self.run(block["stmts"])
            self._turns(block, left - 1)

        if left:
            self._if_flowing(condition, again)
        else:
            self.check(condition, Text((f"a while loop needs more than {MOST_OPEN_TURNS} turns",)))


def _mark(call: Node) -> Mark | None:
    if isinstance(call.get("name"), dict) and call["name"]["name"].endswith("pycosim_mark"):
        return Mark(call["args"][0]["Literal"]["value"]["Integer"])
    return None


def _restructured(statements: Iterator[Node]) -> tuple[list[Node], Mark | None, Node]:
    """Undoes mend's straightening. Returns the statements up to a closing marker, and that marker."""
    block: list[Node] = []
    for statement in statements:
        assignment = statement.get("Assignment", {})
        call = assignment.get("value", {}).get("FunctionCall", {})
        mark = _mark(call)
        if call and call["name"]["name"].endswith("pycosim_for"):
            counted = {"Range": dict(zip(("start", "step", "end"), call["args"]))}
            index = {"ident": assignment["comp"]["parts"][0]["ident"], "range": counted}
            block.append({"For": {"indices": [index], "equations": _restructured(statements)[0]}})
        elif mark in (Mark.END, Mark.ELSE, Mark.ELSEIF):
            return block, mark, call["args"][1]
        elif mark == Mark.WHILE:
            block.append({"While": {"block": {"cond": call["args"][1], "stmts": _restructured(statements)[0]}}})
        elif mark == Mark.IF:
            branches, condition = [], call["args"][1]
            while mark != Mark.END:  # an else comes with the condition `true`
                inner, mark, following = _restructured(statements)
                branches.append({"cond": condition, "stmts": inner})
                condition = following
            block.append({"If": {"cond_blocks": branches, "else_block": None}})
        elif mark in (Mark.BREAK, Mark.RETURN):
            block.append({mark.name.title(): {}})
        else:
            block.append(statement)
    return block, None, {}
