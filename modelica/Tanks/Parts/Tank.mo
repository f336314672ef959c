within Tanks.Parts;
model Tank "A tank whose flows are signals"
  parameter Units.Area A(min=1e-12)=pi*0.04^2 "Cross section"
    annotation (Dialog(group="Tank"));
  parameter Units.Length h_start(min=0)=0 "Level at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput q_pump(unit="m3/s", start=0) "Flow from a pump"
    annotation (Placement(transformation(extent={{-120,40},{-100,60}})));
  Interfaces.RealInput q_in(unit="m3/s", start=0) "Flow from upstream"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealInput q_out(unit="m3/s", start=0) "Flow that leaves"
    annotation (Placement(transformation(extent={{-120,-60},{-100,-40}})));
  Interfaces.RealOutput h(unit="m") "Level"
    annotation (Placement(transformation(extent={{100,60},{120,80}}),
      iconTransformation(extent={{100,-10},{120,10}})));
  Components.Pump supply "Imposes q_pump"
    annotation (Placement(transformation(extent={{-70,40},{-50,60}})));
  Components.Pump inflow "Imposes q_in"
    annotation (Placement(transformation(extent={{-70,-10},{-50,10}})));
  Components.Pump outflow(k=-1) "Imposes q_out"
    annotation (Placement(transformation(extent={{-70,-60},{-50,-40}})));
  Components.Tank tank(A=A, h_start=h_start) "Holds the water"
    annotation (Placement(transformation(extent={{10,60},{30,80}})));
equation
  connect(q_pump, supply.u)
    annotation (Line(points={{-110,50},{-70,50}}, color={0,0,127}));
  connect(q_in, inflow.u)
    annotation (Line(points={{-110,0},{-70,0}}, color={0,0,127}));
  connect(q_out, outflow.u)
    annotation (Line(points={{-110,-50},{-70,-50}}, color={0,0,127}));
  connect(supply.port, tank.port)
    annotation (Line(points={{-50,50},{20,50},{20,60}}, color={0,90,170}));
  connect(inflow.port, tank.port)
    annotation (Line(points={{-50,0},{20,0},{20,60}}, color={0,90,170}));
  connect(outflow.port, tank.port)
    annotation (Line(points={{-50,-50},{20,-50},{20,60}}, color={0,90,170}));
  connect(tank.h, h)
    annotation (Line(points={{28,70},{110,70}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-130,-100},{130,100}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-5,70},{68,-70}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-5,15},{68,-70}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,62},{-10,38}}, textString="q_pump", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,12},{-10,-12}}, textString="q_in", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,-38},{-10,-62}}, textString="q_out", horizontalAlignment=TextAlignment.Left),
      Text(extent={{72,14},{96,-14}}, textString="h", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The flows are held over a communication step, so a step that is too long can draw the level below
zero.</p>
</html>"));
end Tank;
