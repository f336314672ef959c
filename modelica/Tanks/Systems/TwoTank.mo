within Tanks.Systems;
model TwoTank "A pump fills tank 1, which drains through tank 2"
  parameter Units.Area A(min=1e-12)=pi*0.04^2 "Cross section of each tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area a1(min=0)=pi*0.0035^2 "Cross section of the valve between the tanks"
    annotation (Dialog(group="Valve and outlet"));
  parameter Units.Area a2(min=0)=pi*0.0035^2 "Cross section of the outlet"
    annotation (Dialog(group="Valve and outlet"));
  parameter Units.PumpGain K(min=0)=2e-5 "Gain of the pump"
    annotation (Dialog(group="Pump"));
  parameter Units.Length H(min=0)=0.8 "Height of the tanks; a limit to watch, with no effect on the equations"
    annotation (Dialog(group="Tanks"));
  parameter Units.Length h1_start(min=0)=0 "Level of tank 1 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h2_start(min=0)=0 "Level of tank 2 at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput u(unit="V", start=0) "Pump voltage"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealOutput h1(unit="m") "Level of tank 1"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput h2(unit="m") "Level of tank 2"
    annotation (Placement(transformation(extent={{100,20},{120,40}}),
      iconTransformation(extent={{100,-70},{120,-50}})));
  Components.Pump pump(k=K) "Fills tank 1"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Tank tank1(A=A, h_start=h1_start) "First tank"
    annotation (Placement(transformation(extent={{-60,20},{-40,40}})));
  Components.Valve valve(a=a1) "Joins the tanks"
    annotation (Placement(transformation(extent={{-30,-10},{-10,10}})));
  Components.Tank tank2(A=A, h_start=h2_start) "Second tank"
    annotation (Placement(transformation(extent={{0,20},{20,40}})));
  Components.Outlet outlet(a=a2) "Drains tank 2"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{60,-40},{80,-20}})));
equation
  connect(u, pump.u)
    annotation (Line(points={{-110,0},{-90,0}}, color={0,0,127}));
  connect(pump.port, tank1.port)
    annotation (Line(points={{-70,0},{-50,0},{-50,20}}, color={0,90,170}));
  connect(tank1.port, valve.port_a)
    annotation (Line(points={{-50,20},{-50,0},{-30,0}}, color={0,90,170}));
  connect(valve.port_b, tank2.port)
    annotation (Line(points={{-10,0},{10,0},{10,20}}, color={0,90,170}));
  connect(tank2.port, outlet.port_a)
    annotation (Line(points={{10,20},{10,0},{30,0}}, color={0,90,170}));
  connect(outlet.port_b, sump.port)
    annotation (Line(points={{50,0},{70,0},{70,-20}}, color={0,90,170}));
  connect(tank1.h, h1)
    annotation (Line(points={{-42,30},{-30,30},{-30,60},{110,60}}, color={0,0,127}));
  connect(tank2.h, h2)
    annotation (Line(points={{18,30},{110,30}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-130,-60},{130,90}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-60,40},{-10,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-60,20},{-10,-40}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,40},{60,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,-10},{60,-40}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-10,-28},{10,-36}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,14},{-54,-14}}, textString="u", horizontalAlignment=TextAlignment.Left),
      Text(extent={{54,74},{96,46}}, textString="h1", horizontalAlignment=TextAlignment.Right),
      Text(extent={{54,-46},{96,-74}}, textString="h2", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The numbers are those of the tank system example of PyMoskito 0.4.1.</p>
</html>"));
end TwoTank;
