"""The operators on connections: those of streams, by chapter 15 of the specification, and cardinality()."""

from __future__ import annotations

import casadi as ca

from pycosim.modelica import values
from pycosim.modelica.dae import FlatVariable
from pycosim.modelica.lowering.connections import ConnectionLowering, ConnectorEnd
from pycosim.modelica.syntax import nodes
from pycosim.modelica.values import InvalidModel, Scalar, Untranslatable, Value

_MIN_FLOW = 1e-7  # This keeps a mixture of streams defined when nothing flows. OpenModelica has the same figure.


class StreamLowering(ConnectionLowering):
    """Evaluates the operators that read the connection sets, which must have been built by then."""

    def of_connections(self, name: str, argument: nodes.Expression) -> Value:
        if not self.are_joined:
            raise Untranslatable(f"{name}() where the connections themselves may depend on it")
        if name == "cardinality" and isinstance(argument, nodes.Reference):
            return values.elementwise(lambda item: float(self.connect_counts[item]), self.connector_named(argument))
        target = self.referenced(argument)
        for item in values.leaves(target):
            if item not in self.scalar_elements or self.connector_prefix_of(item) != "stream":
                raise InvalidModel(f"{name}() takes a stream variable. Correct the argument")
        return values.elementwise(self._in_stream if name == "inStream" else self._actual_stream, target)

    def _in_stream(self, variable: FlatVariable) -> Scalar:
        return self.mixture_for(ConnectorEnd(variable, is_outside=False))

    def _actual_stream(self, variable: FlatVariable) -> Scalar:
        enters = self.compare(">", self._flow_beside(variable).symbol, 0.0)
        return values.choose(enters, self._in_stream(variable), variable.symbol)

    def _flow_beside(self, stream: FlatVariable) -> FlatVariable:
        components = self.component_of_variable(stream).instance.components
        flows = [x.elements for x in components if x.connector_prefix == "flow"]
        if len(flows) != 1 or not isinstance(flows[0], FlatVariable):
            raise InvalidModel(
                f"the connector of {stream.name} needs exactly one flow variable. Correct it", stream.place
            )
        return flows[0]

    def mixture_for(self, receiver: ConnectorEnd) -> Scalar:
        """Returns the mean of what the other ends of a connection set supply to this one, weighted by their flows."""
        connection_set = self.connection_sets.get(receiver)
        suppliers = [end for end in connection_set.ends if end != receiver] if connection_set else []
        if len(suppliers) > 1:
            suppliers = [end for end in suppliers if self._may_supply(end)]
        supplied = [self._in_stream(end.variable) if end.is_outside else end.variable.symbol for end in suppliers]
        if not supplied:
            return receiver.variable.symbol
        if len(supplied) == 1:
            return supplied[0]
        flows = (self._flow_beside(end.variable).symbol * _sign_of_supply(end) for end in suppliers)
        weights = [ca.fmax(flow, _MIN_FLOW) for flow in flows]
        return values.total(weight * value for weight, value in zip(weights, supplied)) / values.total(weights)

    def _may_supply(self, end: ConnectorEnd) -> bool:
        """Tells whether the min or max of its flow lets this end supply the others."""
        flow = self.scalar_elements[self._flow_beside(end.variable)]
        bound = self.attribute(flow, "max" if end.is_outside else "min")
        return bound is None or self.constant(bound) * _sign_of_supply(end) > 0


def _sign_of_supply(end: ConnectorEnd) -> int:
    """Returns the sign that an end's flow has when it flows into the connection set."""
    return 1 if end.is_outside else -1
