within Tanks.Components;
model ThreeWayValve "Divides a flow in a fixed ratio"
  parameter Real gamma(unit="1", min=0, max=1)=0.5 "Share that goes to port_a"
    annotation (Dialog(group="Valve"));
  Interfaces.Port inlet "Where the whole flow enters"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Port port_a "Gets the share gamma"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.Port port_b "Gets the rest"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
equation
  port_a.q = -gamma*inlet.q;
  port_b.q = -(1 - gamma)*inlet.q;
  inlet.head = port_a.head;
  annotation (
    Icon(graphics={
      Line(points={{-100,0},{100,0}}, color={0,90,170}),
      Polygon(points={{-60,40},{60,-40},{60,40},{-60,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{0,0},{-40,60},{40,60}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Line(points={{0,60},{0,100}}, color={0,90,170}),
      Text(extent={{80,55},{120,15}}, textString="a"),
      Text(extent={{15,110},{55,70}}, textString="b"),
      Text(extent={{-150,-55},{150,-95}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The ratio does not depend on the heads. Feed it from a pump, an outlet or an overflow.</p>
</html>"));
end ThreeWayValve;
