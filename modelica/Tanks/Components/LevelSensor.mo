within Tanks.Components;
model LevelSensor "Reads a level, within the range of the instrument"
  parameter Real gain=1 "Reading for each metre"
    annotation (Dialog(group="Scale"));
  parameter Real offset=0 "Reading at an empty tank"
    annotation (Dialog(group="Scale"));
  parameter Real y_min=-1e60 "Lowest reading"
    annotation (Dialog(group="Range"));
  parameter Real y_max=1e60 "Highest reading"
    annotation (Dialog(group="Range"));
  Interfaces.Port port "Floor of the tank"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.RealOutput y "Reading"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  port.q = 0;
  y = min(max(gain*port.head + offset, y_min), y_max);
  annotation (
    Icon(graphics={
      Line(points={{-100,0},{100,0}}, color={0,90,170}),
      Ellipse(extent={{-60,-60},{60,60}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Line(points={{0,0},{30,45}}, color={0,0,0}),
      Text(extent={{90,-15},{130,-55}}, textString="y"),
      Text(extent={{-150,110},{150,70}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It takes no water and has no lag.</p>
</html>"));
end LevelSensor;
