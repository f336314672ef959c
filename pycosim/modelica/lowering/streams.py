"""The operators on connections: those of streams, by chapter 15 of the specification, and cardinality()."""

from __future__ import annotations

import casadi as ca

from pycosim.modelica import values as v
from pycosim.modelica.dae import Variable
from pycosim.modelica.lowering.connections import Connections, End
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.values import Invalid, Scalar, Untranslatable, Value

_LEAST_FLOW = 1e-7  # in a mixture of streams, so that it stays defined when nothing flows; as in OpenModelica


class Streams(Connections):
    def of_connections(self, name: str, argument: n.Expression) -> Value:
        if not self._are_joined:
            raise Untranslatable(f"{name}() where the connections themselves may depend on it")
        if name == "cardinality" and isinstance(argument, n.Reference):
            return v.each(lambda item: float(self._uses[item]), self._connector(argument))
        target = self.referenced(argument)
        for item in v.leaves(target):
            if item not in self.leaves or self._prefix(item) != "stream":
                raise Invalid(f"{name}() takes a stream variable. Correct the argument")
        return v.each(self._in_stream if name == "inStream" else self._actual_stream, target)

    def _in_stream(self, variable: Variable) -> Scalar:
        return self._mixture(End(variable, False))

    def _actual_stream(self, variable: Variable) -> Scalar:
        enters = self.compare(">", self._flow_beside(variable).symbol, 0.0)
        return v.choose(enters, self._in_stream(variable), variable.symbol)

    def _flow_beside(self, stream: Variable) -> Variable:
        components = self.leaves[stream].component.instance.components
        flows = [x.elements for x in components if x.connector_prefix == "flow"]
        if len(flows) != 1 or not isinstance(flows[0], Variable):
            raise Invalid(f"the connector of {stream.name} needs exactly one flow variable. Correct it", stream.place)
        return flows[0]

    def _mixture(self, receiver: End) -> Scalar:
        """What the other ends of a junction would give to this one."""
        junction = self._junctions.get(receiver)
        others = [end for end in junction.ends if end != receiver] if junction else []
        givers = [end for end in others if self._may_give(end)] if len(others) > 1 else others
        values = [self._in_stream(end.variable) if end.is_outside else end.variable.symbol for end in givers]
        if len(values) < 2:
            return values[0] if values else receiver.variable.symbol
        flows = (self._flow_beside(end.variable).symbol * (1 if end.is_outside else -1) for end in givers)
        weights = [ca.fmax(flow, _LEAST_FLOW) for flow in flows]
        return v.total(weight * value for weight, value in zip(weights, values)) / v.total(weights)

    def _may_give(self, end: End) -> bool:
        bound = self.attribute(self.leaves[self._flow_beside(end.variable)], "max" if end.is_outside else "min")
        return bound is None or self.constant(bound) * (1 if end.is_outside else -1) > 0
