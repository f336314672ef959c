within Tanks.Examples;
model QuadrupleTankDemo "Runs both pumps, then lets the tanks drain"
  Systems.QuadrupleTank plant "The plant"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.v1 = if time < 500 then 5 else 0;
  plant.v2 = if time < 500 then 5 else 0;
  annotation (
    experiment(StopTime=1000, Interval=1, Tolerance=1e-8),
    Diagram(graphics={
      Text(extent={{-95,-42},{95,-48}}, textString="plant.v1 = if time < 500 then 5 else 0"),
      Text(extent={{-95,-52},{95,-58}}, textString="plant.v2 = if time < 500 then 5 else 0")}),
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-36,60},{64,0},{-36,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Simulate it, and plot the outputs of <code>plant</code>.</p>
</html>"));
end QuadrupleTankDemo;
