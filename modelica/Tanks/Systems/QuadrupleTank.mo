within Tanks.Systems;
model QuadrupleTank "Two pumps feed four tanks crosswise; tanks 3 and 4 drain into tanks 1 and 2"
  parameter Units.Area A1(min=1e-12)=1 "Cross section of tank 1"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area A2(min=1e-12)=1 "Cross section of tank 2"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area A3(min=1e-12)=1 "Cross section of tank 3"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area A4(min=1e-12)=1 "Cross section of tank 4"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area a1(min=0)=3.5e-3 "Cross section of the outlet of tank 1"
    annotation (Dialog(group="Outlets"));
  parameter Units.Area a2(min=0)=3e-3 "Cross section of the outlet of tank 2"
    annotation (Dialog(group="Outlets"));
  parameter Units.Area a3(min=0)=2e-3 "Cross section of the outlet of tank 3"
    annotation (Dialog(group="Outlets"));
  parameter Units.Area a4(min=0)=2.5e-3 "Cross section of the outlet of tank 4"
    annotation (Dialog(group="Outlets"));
  parameter Units.PumpGain k1(min=0)=8.5e-4 "Gain of pump 1"
    annotation (Dialog(group="Pumps and valves"));
  parameter Units.PumpGain k2(min=0)=9.5e-4 "Gain of pump 2"
    annotation (Dialog(group="Pumps and valves"));
  parameter Real gamma1(unit="1", min=0, max=1)=0.2 "Share of pump 1 that goes to tank 1"
    annotation (Dialog(group="Pumps and valves"));
  parameter Real gamma2(unit="1", min=0, max=1)=0.2 "Share of pump 2 that goes to tank 2"
    annotation (Dialog(group="Pumps and valves"));
  parameter Units.Length h1_start(min=0)=0.141 "Level of tank 1 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h2_start(min=0)=0.112 "Level of tank 2 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h3_start(min=0)=0.072 "Level of tank 3 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h4_start(min=0)=0.42 "Level of tank 4 at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput v1(unit="V", start=0) "Voltage of pump 1"
    annotation (Placement(transformation(extent={{-150,20},{-130,40}}),
      iconTransformation(extent={{-120,30},{-100,50}})));
  Interfaces.RealInput v2(unit="V", start=0) "Voltage of pump 2"
    annotation (Placement(transformation(extent={{-150,-80},{-130,-60}}),
      iconTransformation(extent={{-120,-50},{-100,-30}})));
  Interfaces.RealOutput h1(unit="m") "Level of tank 1"
    annotation (Placement(transformation(extent={{130,40},{150,60}}),
      iconTransformation(extent={{100,65},{120,85}})));
  Interfaces.RealOutput h2(unit="m") "Level of tank 2"
    annotation (Placement(transformation(extent={{130,-60},{150,-40}}),
      iconTransformation(extent={{100,15},{120,35}})));
  Interfaces.RealOutput h3(unit="m") "Level of tank 3"
    annotation (Placement(transformation(extent={{130,80},{150,100}}),
      iconTransformation(extent={{100,-35},{120,-15}})));
  Interfaces.RealOutput h4(unit="m") "Level of tank 4"
    annotation (Placement(transformation(extent={{130,-20},{150,0}}),
      iconTransformation(extent={{100,-85},{120,-65}})));
  Components.Pump pump1(k=k1) "Feeds tanks 1 and 4"
    annotation (Placement(transformation(extent={{-120,20},{-100,40}})));
  Components.Pump pump2(k=k2) "Feeds tanks 2 and 3"
    annotation (Placement(transformation(extent={{-120,-80},{-100,-60}})));
  Components.ThreeWayValve split1(gamma=gamma1) "Divides the flow of pump 1"
    annotation (Placement(transformation(extent={{-60,40},{-40,20}})));
  Components.ThreeWayValve split2(gamma=gamma2) "Divides the flow of pump 2"
    annotation (Placement(transformation(extent={{-90,-80},{-70,-60}})));
  Components.Tank tank1(A=A1, h_start=h1_start) "Lower tank"
    annotation (Placement(transformation(extent={{50,40},{70,60}})));
  Components.Outlet outlet1(a=a1) "Drains tank 1"
    annotation (Placement(transformation(extent={{80,20},{100,40}})));
  Components.Tank tank2(A=A2, h_start=h2_start) "Lower tank"
    annotation (Placement(transformation(extent={{50,-60},{70,-40}})));
  Components.Outlet outlet2(a=a2) "Drains tank 2"
    annotation (Placement(transformation(extent={{80,-80},{100,-60}})));
  Components.Tank tank3(A=A3, h_start=h3_start) "Upper tank"
    annotation (Placement(transformation(extent={{-30,80},{-10,100}})));
  Components.Outlet outlet3(a=a3) "Drains tank 3"
    annotation (Placement(transformation(extent={{0,60},{20,80}})));
  Components.Tank tank4(A=A4, h_start=h4_start) "Upper tank"
    annotation (Placement(transformation(extent={{-30,-20},{-10,0}})));
  Components.Outlet outlet4(a=a4) "Drains tank 4"
    annotation (Placement(transformation(extent={{0,-40},{20,-20}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{100,-100},{120,-80}})));
equation
  connect(v1, pump1.u)
    annotation (Line(points={{-140,30},{-120,30}}, color={0,0,127}));
  connect(v2, pump2.u)
    annotation (Line(points={{-140,-70},{-120,-70}}, color={0,0,127}));
  connect(pump1.port, split1.inlet)
    annotation (Line(points={{-100,30},{-60,30}}, color={0,90,170}));
  connect(pump2.port, split2.inlet)
    annotation (Line(points={{-100,-70},{-90,-70}}, color={0,90,170}));
  connect(split1.port_a, tank1.port)
    annotation (Line(points={{-40,30},{60,30},{60,40}}, color={0,90,170}));
  connect(split1.port_b, tank4.port)
    annotation (Line(points={{-50,20},{-50,-30},{-20,-30},{-20,-20}}, color={0,90,170}));
  connect(split2.port_a, tank2.port)
    annotation (Line(points={{-70,-70},{60,-70},{60,-60}}, color={0,90,170}));
  connect(split2.port_b, tank3.port)
    annotation (Line(points={{-80,-60},{-80,70},{-20,70},{-20,80}}, color={0,90,170}));
  connect(tank1.port, outlet1.port_a)
    annotation (Line(points={{60,40},{60,30},{80,30}}, color={0,90,170}));
  connect(tank2.port, outlet2.port_a)
    annotation (Line(points={{60,-60},{60,-70},{80,-70}}, color={0,90,170}));
  connect(tank3.port, outlet3.port_a)
    annotation (Line(points={{-20,80},{-20,70},{0,70}}, color={0,90,170}));
  connect(tank4.port, outlet4.port_a)
    annotation (Line(points={{-20,-20},{-20,-30},{0,-30}}, color={0,90,170}));
  connect(outlet3.port_b, tank1.port)
    annotation (Line(points={{20,70},{30,70},{30,30},{60,30},{60,40}}, color={0,90,170}));
  connect(outlet4.port_b, tank2.port)
    annotation (Line(points={{20,-30},{30,-30},{30,-70},{60,-70},{60,-60}}, color={0,90,170}));
  connect(outlet1.port_b, sump.port)
    annotation (Line(points={{100,30},{110,30},{110,-80}}, color={0,90,170}));
  connect(outlet2.port_b, sump.port)
    annotation (Line(points={{100,-70},{110,-70},{110,-80}}, color={0,90,170}));
  connect(tank1.h, h1)
    annotation (Line(points={{68,50},{140,50}}, color={0,0,127}));
  connect(tank2.h, h2)
    annotation (Line(points={{68,-50},{140,-50}}, color={0,0,127}));
  connect(tank3.h, h3)
    annotation (Line(points={{-12,90},{140,90}}, color={0,0,127}));
  connect(tank4.h, h4)
    annotation (Line(points={{-12,-10},{140,-10}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-160,-110},{160,110}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,75},{-10,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,45},{-10,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,75},{50,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,45},{50,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,-15},{-10,-75}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-50,-45},{-10,-75}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,-15},{50,-75}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,-45},{50,-75}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{-30,15},{-30,-15}}, color={0,90,170}),
      Line(points={{30,15},{30,-15}}, color={0,90,170}),
      Text(extent={{-96,54},{-58,26}}, textString="v1", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,-26},{-58,-54}}, textString="v2", horizontalAlignment=TextAlignment.Left),
      Text(extent={{58,89},{96,61}}, textString="h1", horizontalAlignment=TextAlignment.Right),
      Text(extent={{58,39},{96,11}}, textString="h2", horizontalAlignment=TextAlignment.Right),
      Text(extent={{58,-11},{96,-39}}, textString="h3", horizontalAlignment=TextAlignment.Right),
      Text(extent={{58,-61},{96,-89}}, textString="h4", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>After Johansson, IEEE Transactions on Control Systems Technology 8(3), 2000. The defaults are those
of the four-tank task of PC-Gym.</p>
</html>"));
end QuadrupleTank;
