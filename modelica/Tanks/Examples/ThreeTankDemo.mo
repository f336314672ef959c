within Tanks.Examples;
model ThreeTankDemo "Fills the empty tanks, then opens the leak"
  Systems.ThreeTank plant "The plant"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.Q1 = 2e-5;
  plant.Q2 = 1e-5;
  plant.S1 = if time < 1250 then 0 else 5e-6;
  annotation (
    experiment(StopTime=1500, Interval=1, Tolerance=1e-8),
    Diagram(graphics={
      Text(extent={{-95,-42},{95,-48}}, textString="plant.Q1 = 2e-5"),
      Text(extent={{-95,-52},{95,-58}}, textString="plant.Q2 = 1e-5"),
      Text(extent={{-95,-62},{95,-68}}, textString="plant.S1 = if time < 1250 then 0 else 5e-6")}),
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-36,60},{64,0},{-36,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Simulate it, and plot the outputs of <code>plant</code>.</p>
</html>"));
end ThreeTankDemo;
