within Tanks.Parts;
model Pump "A pump whose flow is a signal"
  parameter Units.PumpGain K(min=0)=2e-5 "Gain"
    annotation (Dialog(group="Pump"));
  Interfaces.RealInput u(unit="V", start=0) "Voltage"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealOutput q(unit="m3/s") "Delivered flow"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Components.Pump pump(k=K) "Delivers the water"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{10,-40},{30,-20}})));
equation
  connect(u, pump.u)
    annotation (Line(points={{-110,0},{-50,0}}, color={0,0,127}));
  connect(pump.port, sump.port)
    annotation (Line(points={{-30,0},{20,0},{20,-20}}, color={0,90,170}));
  q = pump.q;
  annotation (
    Diagram(coordinateSystem(extent={{-130,-60},{130,60}}), graphics={
      Text(extent={{50,3},{102,-3}}, textString="q = pump.q", horizontalAlignment=TextAlignment.Right)}),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{-60,-60},{60,60}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-30,48},{60,0},{-30,-48}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,14},{-70,-14}}, textString="u", horizontalAlignment=TextAlignment.Left),
      Text(extent={{70,14},{96,-14}}, textString="q", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It has no state: the flow follows the voltage at once.</p>
</html>"));
end Pump;
