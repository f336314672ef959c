within Tanks.Components;
model Reservoir "Takes or gives any flow at a fixed head"
  parameter Units.Length head=0 "Head of the reservoir";
  Interfaces.Port port "For any number of connections"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
equation
  port.head = head;
  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,20},{90,-60}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{0,100},{0,20}}, color={0,90,170}),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The usual end of an outlet.</p>
</html>"));
end Reservoir;
