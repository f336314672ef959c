within Tanks.Examples;
model TankNetworkDemo "Turns the pumps of a ring of eight tanks down"
  Systems.TankNetwork plant(N=8) "The plant"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.u = fill(if time < 400 then 6 else 4, 4);
  annotation (
    experiment(StopTime=800, Interval=1, Tolerance=1e-8),
    Diagram(graphics={
      Text(extent={{-95,-42},{95,-48}}, textString="plant.u = fill(if time < 400 then 6 else 4, 4)")}),
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-36,60},{64,0},{-36,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Simulate it, and plot the outputs of <code>plant</code>.</p>
</html>"));
end TankNetworkDemo;
