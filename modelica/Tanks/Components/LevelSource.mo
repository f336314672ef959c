within Tanks.Components;
model LevelSource "Takes or gives any flow at the head that a signal says"
  Interfaces.RealInput h(unit="m") "Head"
    annotation (Placement(transformation(extent={{-120,-20},{-80,20}})));
  Interfaces.Port port "For any number of connections"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
equation
  port.head = h;
  annotation (
    Icon(graphics={
      Rectangle(extent={{-80,60},{80,-60}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-80,0},{80,-60}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{0,100},{0,60}}, color={0,90,170}),
      Polygon(points={{-25,8},{0,45},{25,8}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Polygon(points={{-25,-8},{0,-45},{25,-8}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Text(extent={{-125,-25},{-85,-65}}, textString="h"),
      Text(extent={{-150,-70},{150,-110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Stands for a tank that is simulated elsewhere.</p>
</html>"));
end LevelSource;
