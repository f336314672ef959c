within Tanks.Parts;
model Valve "A valve between two levels that are signals"
  parameter Units.Area a(min=0)=pi*0.0035^2 "Effective cross section"
    annotation (Dialog(group="Orifice"));
  Interfaces.RealInput h_a(unit="m", start=0) "Upstream level"
    annotation (Placement(transformation(extent={{-120,40},{-100,60}})));
  Interfaces.RealInput h_b(unit="m", start=0) "Downstream level"
    annotation (Placement(transformation(extent={{-120,-60},{-100,-40}})));
  Interfaces.RealOutput q(unit="m3/s") "Flow from a to b"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Components.LevelSource upstream "Imposes h_a"
    annotation (Placement(transformation(extent={{-70,40},{-50,60}})));
  Components.LevelSource downstream "Imposes h_b"
    annotation (Placement(transformation(extent={{30,-60},{50,-40}})));
  Components.Valve valve(a=a) "Passes the water"
    annotation (Placement(transformation(extent={{-10,60},{10,80}})));
equation
  connect(h_a, upstream.h)
    annotation (Line(points={{-110,50},{-70,50}}, color={0,0,127}));
  connect(h_b, downstream.h)
    annotation (Line(points={{-110,-50},{30,-50}}, color={0,0,127}));
  connect(valve.port_a, upstream.port)
    annotation (Line(points={{-10,70},{-60,70},{-60,60}}, color={0,90,170}));
  connect(valve.port_b, downstream.port)
    annotation (Line(points={{10,70},{40,70},{40,-40}}, color={0,90,170}));
  q = valve.q;
  annotation (
    Diagram(coordinateSystem(extent={{-130,-100},{130,100}}), graphics={
      Text(extent={{50,3},{102,-3}}, textString="q = valve.q", horizontalAlignment=TextAlignment.Right)}),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Line(points={{-70,0},{70,0}}, color={0,90,170}),
      Polygon(points={{-48,32},{48,-32},{48,32},{-48,-32}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,64},{-46,36}}, textString="h_a", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,-36},{-46,-64}}, textString="h_b", horizontalAlignment=TextAlignment.Left),
      Text(extent={{46,14},{96,-14}}, textString="q", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It has no state: the flow follows the levels at once.</p>
</html>"));
end Valve;
