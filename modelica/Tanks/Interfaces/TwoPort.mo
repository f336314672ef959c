within Tanks.Interfaces;
partial model TwoPort "Passes water from port_a to port_b and stores none"
  Port port_a "Upstream side"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Port port_b "Downstream side"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Units.VolumeFlow q "Flow from port_a to port_b";
equation
  port_a.q = q;
  port_b.q = -q;
  annotation (
    Icon(graphics={
      Text(extent={{-120,-15},{-80,-55}}, textString="a"),
      Text(extent={{80,-15},{120,-55}}, textString="b"),
      Text(extent={{-150,100},{150,60}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Holds the sign convention. A component adds one equation for the flow.</p>
</html>"));
end TwoPort;
