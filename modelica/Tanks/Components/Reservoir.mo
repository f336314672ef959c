within Tanks.Components;
model Reservoir "Takes or gives any flow at a fixed head"
  parameter Units.Length head=0 "Head of the reservoir"
    annotation (Dialog(group="Reservoir"));
  Interfaces.Port port "For any number of connections"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
equation
  port.head = head;
  annotation (
    Icon(graphics={
      Polygon(points={{-80,20},{80,20},{55,-60},{-55,-60}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{-90,52},{-55,-60},{55,-60},{90,52}}, color={0,0,0}),
      Line(points={{0,100},{0,20}}, color={0,90,170}),
      Text(extent={{-150,-70},{150,-110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The usual end of an outlet.</p>
</html>"));
end Reservoir;
