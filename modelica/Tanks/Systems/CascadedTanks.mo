within Tanks.Systems;
model CascadedTanks "A pump fills the upper tank, which drains freely into the lower one"
  parameter Units.Area A1(min=1e-12)=1 "Cross section of the upper tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area A2(min=1e-12)=1 "Cross section of the lower tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area a1(min=0)=0.01 "Cross section of the upper outlet"
    annotation (Dialog(group="Outlets"));
  parameter Units.Area a2(min=0)=0.01 "Cross section of the lower outlet"
    annotation (Dialog(group="Outlets"));
  parameter Units.PumpGain k(min=0)=0.05 "Gain of the pump"
    annotation (Dialog(group="Pump"));
  parameter Units.Length h1_start(min=0)=0 "Level of tank 1 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h2_start(min=0)=0 "Level of tank 2 at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput u(unit="V", start=0) "Pump voltage"
    annotation (Placement(transformation(extent={{-120,50},{-100,70}})));
  Interfaces.RealInput w1(unit="m/s", start=0) "Disturbance of the upper level"
    annotation (Placement(transformation(extent={{-120,20},{-100,40}}),
      iconTransformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealInput w2(unit="m/s", start=0) "Disturbance of the lower level"
    annotation (Placement(transformation(extent={{-120,-30},{-100,-10}}),
      iconTransformation(extent={{-120,-70},{-100,-50}})));
  Interfaces.RealOutput h1(unit="m") "Level of the upper tank"
    annotation (Placement(transformation(extent={{100,70},{120,90}}),
      iconTransformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput h2(unit="m") "Level of the lower tank"
    annotation (Placement(transformation(extent={{100,-10},{120,10}}),
      iconTransformation(extent={{100,-70},{120,-50}})));
  Components.Pump pump(k=k) "Fills the upper tank"
    annotation (Placement(transformation(extent={{-80,50},{-60,70}})));
  Components.Pump inflow1(k=A1) "Turns w1 into a flow"
    annotation (Placement(transformation(extent={{-80,20},{-60,40}})));
  Components.Pump inflow2(k=A2) "Turns w2 into a flow"
    annotation (Placement(transformation(extent={{-80,-30},{-60,-10}})));
  Components.Tank tank1(A=A1, h_start=h1_start) "Upper tank"
    annotation (Placement(transformation(extent={{-40,70},{-20,90}})));
  Components.Outlet outlet1(a=a1) "Drains the upper tank"
    annotation (Placement(transformation(extent={{-20,20},{0,40}})));
  Components.Tank tank2(A=A2, h_start=h2_start) "Lower tank"
    annotation (Placement(transformation(extent={{20,-10},{40,10}})));
  Components.Outlet outlet2(a=a2) "Drains the lower tank"
    annotation (Placement(transformation(extent={{40,-50},{60,-30}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{70,-80},{90,-60}})));
equation
  connect(u, pump.u)
    annotation (Line(points={{-110,60},{-80,60}}, color={0,0,127}));
  connect(w1, inflow1.u)
    annotation (Line(points={{-110,30},{-80,30}}, color={0,0,127}));
  connect(w2, inflow2.u)
    annotation (Line(points={{-110,-20},{-80,-20}}, color={0,0,127}));
  connect(pump.port, tank1.port)
    annotation (Line(points={{-60,60},{-30,60},{-30,70}}, color={0,90,170}));
  connect(inflow1.port, tank1.port)
    annotation (Line(points={{-60,30},{-30,30},{-30,70}}, color={0,90,170}));
  connect(inflow2.port, tank2.port)
    annotation (Line(points={{-60,-20},{30,-20},{30,-10}}, color={0,90,170}));
  connect(tank1.port, outlet1.port_a)
    annotation (Line(points={{-30,70},{-30,30},{-20,30}}, color={0,90,170}));
  connect(outlet1.port_b, tank2.port)
    annotation (Line(points={{0,30},{10,30},{10,-20},{30,-20},{30,-10}}, color={0,90,170}));
  connect(tank2.port, outlet2.port_a)
    annotation (Line(points={{30,-10},{30,-40},{40,-40}}, color={0,90,170}));
  connect(outlet2.port_b, sump.port)
    annotation (Line(points={{60,-40},{80,-40},{80,-60}}, color={0,90,170}));
  connect(tank1.h, h1)
    annotation (Line(points={{-22,80},{110,80}}, color={0,0,127}));
  connect(tank2.h, h2)
    annotation (Line(points={{38,0},{110,0}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-130,-100},{130,100}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,80},{0,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,47},{0,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{0,-15},{50,-80}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{0,-48},{50,-80}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{0,22},{25,22},{25,-15}}, color={0,90,170}),
      Text(extent={{-96,74},{-54,46}}, textString="u", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,14},{-54,-14}}, textString="w1", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,-46},{-54,-74}}, textString="w2", horizontalAlignment=TextAlignment.Left),
      Text(extent={{54,74},{96,46}}, textString="h1", horizontalAlignment=TextAlignment.Right),
      Text(extent={{54,-46},{96,-74}}, textString="h2", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>After Wigren and Schoukens (ECC 2013). They give no values: the defaults are round starting guesses
for a fit in which the levels are read as sensor volts.</p>
</html>"));
end CascadedTanks;
