within Tanks.Components;
model Pump "Delivers a flow in proportion to its command, against any head"
  parameter Real k=1 "Flow in m3/s for each unit of the command"
    annotation (Dialog(group="Pump"));
  parameter Boolean limited=false "Whether the flow is kept between 0 and q_max"
    annotation (Evaluate=true, Dialog(group="Limit"), choices(checkBox=true));
  parameter Units.VolumeFlow q_max(min=0)=1 "Largest flow"
    annotation (Dialog(group="Limit", enable=limited));
  Interfaces.RealInput u "Command"
    annotation (Placement(transformation(extent={{-120,-20},{-80,20}})));
  Interfaces.Port port "Delivery side"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Units.VolumeFlow q "Delivered flow";
equation
  port.q = -q;
  if limited then
    q = min(max(k*u, 0), q_max);
  else
    q = k*u;
  end if;
  annotation (
    Icon(graphics={
      Ellipse(extent={{-70,-70},{70,70}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-35,55},{70,0},{-35,-55}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Line(points={{70,0},{100,0}}, color={0,90,170}),
      Text(extent={{-120,-25},{-80,-65}}, textString="u"),
      Text(extent={{-150,120},{150,80}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It draws from a supply that never runs dry. With <code>k</code> = 1 the command is the flow; with
<code>k</code> = -1 it draws that flow off.</p>
</html>"));
end Pump;
