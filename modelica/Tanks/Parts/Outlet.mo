within Tanks.Parts;
model Outlet "An outlet below a level that is a signal"
  parameter Units.Area a(min=0)=pi*0.0035^2 "Effective cross section"
    annotation (Dialog(group="Orifice"));
  Interfaces.RealInput h(unit="m", start=0) "Level"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealOutput q(unit="m3/s") "Outflow"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Components.LevelSource upstream "Imposes h"
    annotation (Placement(transformation(extent={{-70,-10},{-50,10}})));
  Components.Outlet outlet(a=a) "Passes the water"
    annotation (Placement(transformation(extent={{-10,20},{10,40}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{20,-10},{40,10}})));
equation
  connect(h, upstream.h)
    annotation (Line(points={{-110,0},{-70,0}}, color={0,0,127}));
  connect(outlet.port_a, upstream.port)
    annotation (Line(points={{-10,30},{-60,30},{-60,10}}, color={0,90,170}));
  connect(outlet.port_b, sump.port)
    annotation (Line(points={{10,30},{30,30},{30,10}}, color={0,90,170}));
  q = outlet.q;
  annotation (
    Diagram(coordinateSystem(extent={{-130,-60},{130,60}}), graphics={
      Text(extent={{50,3},{102,-3}}, textString="q = outlet.q", horizontalAlignment=TextAlignment.Right)}),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Line(points={{-70,0},{-50,0}}, color={0,90,170}),
      Polygon(points={{-50,40},{10,12},{10,-12},{-50,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{10,12},{45,8},{70,-45},{40,-16},{10,-12}},
        fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,14},{-70,-14}}, textString="h", horizontalAlignment=TextAlignment.Left),
      Text(extent={{70,14},{96,-14}}, textString="q", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It has no state: the flow follows the level at once.</p>
</html>"));
end Outlet;
