within Tanks.Systems;
model QuadrupleTank "Two pumps feed four tanks crosswise; tanks 3 and 4 drain into tanks 1 and 2"
  parameter Units.Area A1(min=1e-12)=1 "Cross section of tank 1";
  parameter Units.Area A2(min=1e-12)=1 "Cross section of tank 2";
  parameter Units.Area A3(min=1e-12)=1 "Cross section of tank 3";
  parameter Units.Area A4(min=1e-12)=1 "Cross section of tank 4";
  parameter Units.Area a1(min=0)=3.5e-3 "Cross section of the outlet of tank 1";
  parameter Units.Area a2(min=0)=3e-3 "Cross section of the outlet of tank 2";
  parameter Units.Area a3(min=0)=2e-3 "Cross section of the outlet of tank 3";
  parameter Units.Area a4(min=0)=2.5e-3 "Cross section of the outlet of tank 4";
  parameter Units.PumpGain k1(min=0)=8.5e-4 "Gain of pump 1";
  parameter Units.PumpGain k2(min=0)=9.5e-4 "Gain of pump 2";
  parameter Real gamma1(unit="1", min=0, max=1)=0.2 "Share of pump 1 that goes to tank 1";
  parameter Real gamma2(unit="1", min=0, max=1)=0.2 "Share of pump 2 that goes to tank 2";
  parameter Units.Length h1_start(min=0)=0.141 "Level of tank 1 at the start";
  parameter Units.Length h2_start(min=0)=0.112 "Level of tank 2 at the start";
  parameter Units.Length h3_start(min=0)=0.072 "Level of tank 3 at the start";
  parameter Units.Length h4_start(min=0)=0.42 "Level of tank 4 at the start";
  Interfaces.RealInput v1(unit="V", start=0) "Voltage of pump 1"
    annotation (Placement(transformation(extent={{-120,-30},{-100,-10}})));
  Interfaces.RealInput v2(unit="V", start=0) "Voltage of pump 2"
    annotation (Placement(transformation(extent={{-120,-70},{-100,-50}})));
  Interfaces.RealOutput h1(unit="m") "Level of tank 1"
    annotation (Placement(transformation(extent={{100,-30},{120,-10}})));
  Interfaces.RealOutput h2(unit="m") "Level of tank 2"
    annotation (Placement(transformation(extent={{100,0},{120,20}})));
  Interfaces.RealOutput h3(unit="m") "Level of tank 3"
    annotation (Placement(transformation(extent={{100,80},{120,100}})));
  Interfaces.RealOutput h4(unit="m") "Level of tank 4"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  Components.Pump pump1(k=k1) "Feeds tanks 1 and 4"
    annotation (Placement(transformation(extent={{-95,-30},{-75,-10}})));
  Components.Pump pump2(k=k2) "Feeds tanks 2 and 3"
    annotation (Placement(transformation(extent={{-95,-70},{-75,-50}})));
  Components.ThreeWayValve split1(gamma=gamma1) "Divides the flow of pump 1"
    annotation (Placement(transformation(extent={{-70,-30},{-50,-10}})));
  Components.ThreeWayValve split2(gamma=gamma2) "Divides the flow of pump 2"
    annotation (Placement(transformation(extent={{-55,-70},{-35,-50}})));
  Components.Tank tank1(A=A1, h_start=h1_start) "Lower tank"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Outlet outlet1(a=a1) "Drains tank 1"
    annotation (Placement(transformation(extent={{5,-45},{25,-25}})));
  Components.Tank tank2(A=A2, h_start=h2_start) "Lower tank"
    annotation (Placement(transformation(extent={{50,-10},{70,10}})));
  Components.Outlet outlet2(a=a2) "Drains tank 2"
    annotation (Placement(transformation(extent={{65,-45},{85,-25}})));
  Components.Tank tank3(A=A3, h_start=h3_start) "Upper tank"
    annotation (Placement(transformation(extent={{-40,60},{-20,80}})));
  Components.Outlet outlet3(a=a3) "Drains tank 3"
    annotation (Placement(transformation(extent={{-25,25},{-5,45}})));
  Components.Tank tank4(A=A4, h_start=h4_start) "Upper tank"
    annotation (Placement(transformation(extent={{20,60},{40,80}})));
  Components.Outlet outlet4(a=a4) "Drains tank 4"
    annotation (Placement(transformation(extent={{35,25},{55,45}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{45,-95},{65,-75}})));
equation
  connect(v1, pump1.u)
    annotation (Line(points={{-110,-20},{-95,-20}}, color={0,0,127}));
  connect(v2, pump2.u)
    annotation (Line(points={{-110,-60},{-95,-60}}, color={0,0,127}));
  connect(pump1.port, split1.inlet)
    annotation (Line(points={{-75,-20},{-70,-20}}, color={0,90,170}));
  connect(pump2.port, split2.inlet)
    annotation (Line(points={{-75,-60},{-55,-60}}, color={0,90,170}));
  connect(split1.port_a, tank1.port)
    annotation (Line(points={{-50,-20},{0,-20},{0,-10}}, color={0,90,170}));
  connect(split1.port_b, tank4.port)
    annotation (Line(points={{-60,-10},{-60,60},{30,60}}, color={0,90,170}));
  connect(split2.port_a, tank2.port)
    annotation (Line(points={{-35,-60},{60,-60},{60,-10}}, color={0,90,170}));
  connect(split2.port_b, tank3.port)
    annotation (Line(points={{-45,-50},{-45,60},{-30,60}}, color={0,90,170}));
  connect(tank1.port, outlet1.port_a)
    annotation (Line(points={{0,-10},{0,-35},{5,-35}}, color={0,90,170}));
  connect(tank2.port, outlet2.port_a)
    annotation (Line(points={{60,-10},{60,-35},{65,-35}}, color={0,90,170}));
  connect(tank3.port, outlet3.port_a)
    annotation (Line(points={{-30,60},{-30,35},{-25,35}}, color={0,90,170}));
  connect(tank4.port, outlet4.port_a)
    annotation (Line(points={{30,60},{30,35},{35,35}}, color={0,90,170}));
  connect(outlet3.port_b, tank1.port)
    annotation (Line(points={{-5,35},{0,35},{0,-10}}, color={0,90,170}));
  connect(outlet4.port_b, tank2.port)
    annotation (Line(points={{55,35},{60,35},{60,-10}}, color={0,90,170}));
  connect(outlet1.port_b, sump.port)
    annotation (Line(points={{25,-35},{55,-35},{55,-75}}, color={0,90,170}));
  connect(outlet2.port_b, sump.port)
    annotation (Line(points={{85,-35},{55,-35},{55,-75}}, color={0,90,170}));
  connect(tank1.h, h1)
    annotation (Line(points={{8,0},{8,-20},{110,-20}}, color={0,0,127}));
  connect(tank2.h, h2)
    annotation (Line(points={{68,0},{68,10},{110,10}}, color={0,0,127}));
  connect(tank3.h, h3)
    annotation (Line(points={{-22,70},{-22,90},{110,90}}, color={0,0,127}));
  connect(tank4.h, h4)
    annotation (Line(points={{38,70},{38,60},{110,60}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-100,-100},{100,100}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,80},{-20,10}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,45},{-20,10}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{20,80},{70,10}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{20,45},{70,10}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,-10},{-20,-80}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,-45},{-20,-80}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{20,-10},{70,-80}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{20,-45},{70,-80}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>After Johansson, IEEE Transactions on Control Systems Technology 8(3), 2000. The defaults are those
of the four-tank task of PC-Gym.</p>
</html>"));
end QuadrupleTank;
