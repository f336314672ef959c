within Tanks.Examples;
model CascadedTanksDemo "Halves the pump voltage midway"
  Systems.CascadedTanks plant "The plant"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.u = if time < 600 then 2 else 1;
  plant.w1 = 0;
  plant.w2 = 0;
  annotation (
    experiment(StopTime=1200, Interval=1, Tolerance=1e-8),
    Diagram(graphics={
      Text(extent={{-95,-42},{95,-48}}, textString="plant.u = if time < 600 then 2 else 1"),
      Text(extent={{-95,-52},{95,-58}}, textString="plant.w1 = 0"),
      Text(extent={{-95,-62},{95,-68}}, textString="plant.w2 = 0")}),
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-36,60},{64,0},{-36,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Simulate it, and plot the outputs of <code>plant</code>.</p>
</html>"));
end CascadedTanksDemo;
