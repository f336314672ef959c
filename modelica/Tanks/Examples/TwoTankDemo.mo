within Tanks.Examples;
model TwoTankDemo "Fills the empty tanks at full pump voltage"
  Systems.TwoTank plant "The plant"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.u = 5;
  annotation (
    experiment(StopTime=500, Interval=1, Tolerance=1e-8),
    Diagram(graphics={
      Text(extent={{-95,-42},{95,-48}}, textString="plant.u = 5")}),
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-36,60},{64,0},{-36,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Simulate it, and plot the outputs of <code>plant</code>.</p>
</html>"));
end TwoTankDemo;
