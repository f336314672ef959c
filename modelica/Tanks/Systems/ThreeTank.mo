within Tanks.Systems;
model ThreeTank "Three tanks in a row, in the order 1, 3, 2, with a pump at each end"
  parameter Units.Area SA(min=1e-12)=0.0154 "Cross section of each tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area Sn(min=0)=5e-5 "Cross section of the pipes"
    annotation (Dialog(group="Pipes"));
  parameter Units.Length Hmax(min=0)=0.6 "Height of the tanks; a limit to watch, with no effect on the equations"
    annotation (Dialog(group="Tanks"));
  parameter Units.VolumeFlow Qmax(min=0)=1e-4 "Largest flow of each pump"
    annotation (Dialog(group="Pumps"));
  parameter Real alpha1(unit="1", min=0)=0.22 "Discharge coefficient from tank 1 to tank 3"
    annotation (Dialog(group="Pipes"));
  parameter Real alpha2(unit="1", min=0)=0.28 "Discharge coefficient of the outlet"
    annotation (Dialog(group="Pipes"));
  parameter Real alpha3(unit="1", min=0)=0.27 "Discharge coefficient from tank 3 to tank 2"
    annotation (Dialog(group="Pipes"));
  parameter Units.Length h1_start(min=0)=0 "Level of tank 1 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h2_start(min=0)=0 "Level of tank 2 at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h3_start(min=0)=0 "Level of tank 3 at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput Q1(unit="m3/s", start=0) "Flow asked of pump 1"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}}),
      iconTransformation(extent={{-120,50},{-100,70}})));
  Interfaces.RealInput Q2(unit="m3/s", start=0) "Flow asked of pump 2"
    annotation (Placement(transformation(extent={{-120,-90},{-100,-70}}),
      iconTransformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealInput S1(unit="m2", start=0) "Cross section of the leak in tank 1"
    annotation (Placement(transformation(extent={{-120,-50},{-100,-30}}),
      iconTransformation(extent={{-120,-70},{-100,-50}})));
  Interfaces.RealOutput h1(unit="m") "Level of tank 1"
    annotation (Placement(transformation(extent={{100,70},{120,90}}),
      iconTransformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput h2(unit="m") "Level of tank 2"
    annotation (Placement(transformation(extent={{100,20},{120,40}}),
      iconTransformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput h3(unit="m") "Level of tank 3"
    annotation (Placement(transformation(extent={{100,45},{120,65}}),
      iconTransformation(extent={{100,-70},{120,-50}})));
  Components.Pump pump1(limited=true, q_max=Qmax) "Fills tank 1"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Pump pump2(limited=true, q_max=Qmax) "Fills tank 2"
    annotation (Placement(transformation(extent={{0,-90},{20,-70}})));
  Components.Tank tank1(A=SA, h_start=h1_start) "First tank"
    annotation (Placement(transformation(extent={{-70,20},{-50,40}})));
  Components.Tank tank2(A=SA, h_start=h2_start) "Last tank"
    annotation (Placement(transformation(extent={{30,20},{50,40}})));
  Components.Tank tank3(A=SA, h_start=h3_start) "Middle tank"
    annotation (Placement(transformation(extent={{-20,20},{0,40}})));
  Components.Valve valve13(a=alpha1*Sn) "Joins tanks 1 and 3"
    annotation (Placement(transformation(extent={{-45,-10},{-25,10}})));
  Components.Valve valve32(a=alpha3*Sn) "Joins tanks 3 and 2"
    annotation (Placement(transformation(extent={{5,-10},{25,10}})));
  Components.Outlet outlet(a=alpha2*Sn) "Drains tank 2"
    annotation (Placement(transformation(extent={{55,-10},{75,10}})));
  Components.Leak leak "Hole in tank 1"
    annotation (Placement(transformation(extent={{-70,-50},{-50,-30}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{75,-40},{95,-20}})));
equation
  connect(Q1, pump1.u)
    annotation (Line(points={{-110,0},{-90,0}}, color={0,0,127}));
  connect(Q2, pump2.u)
    annotation (Line(points={{-110,-80},{0,-80}}, color={0,0,127}));
  connect(S1, leak.a)
    annotation (Line(points={{-110,-40},{-70,-40}}, color={0,0,127}));
  connect(pump1.port, tank1.port)
    annotation (Line(points={{-70,0},{-60,0},{-60,20}}, color={0,90,170}));
  connect(pump2.port, tank2.port)
    annotation (Line(points={{20,-80},{40,-80},{40,20}}, color={0,90,170}));
  connect(tank1.port, leak.port)
    annotation (Line(points={{-60,20},{-60,-30}}, color={0,90,170}));
  connect(tank1.port, valve13.port_a)
    annotation (Line(points={{-60,20},{-60,0},{-45,0}}, color={0,90,170}));
  connect(valve13.port_b, tank3.port)
    annotation (Line(points={{-25,0},{-10,0},{-10,20}}, color={0,90,170}));
  connect(tank3.port, valve32.port_a)
    annotation (Line(points={{-10,20},{-10,0},{5,0}}, color={0,90,170}));
  connect(valve32.port_b, tank2.port)
    annotation (Line(points={{25,0},{40,0},{40,20}}, color={0,90,170}));
  connect(tank2.port, outlet.port_a)
    annotation (Line(points={{40,20},{40,0},{55,0}}, color={0,90,170}));
  connect(outlet.port_b, sump.port)
    annotation (Line(points={{75,0},{85,0},{85,-20}}, color={0,90,170}));
  connect(tank1.h, h1)
    annotation (Line(points={{-52,30},{-40,30},{-40,80},{110,80}}, color={0,0,127}));
  connect(tank2.h, h2)
    annotation (Line(points={{48,30},{110,30}}, color={0,0,127}));
  connect(tank3.h, h3)
    annotation (Line(points={{-2,30},{10,30},{10,55},{110,55}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-130,-100},{130,100}})),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-30,-32},{30,-40}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-54,45},{-24,-45}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-54,25},{-24,-45}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-15,45},{15,-45}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-15,5},{15,-45}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{24,45},{54,-45}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{24,-15},{54,-45}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-96,74},{-58,46}}, textString="Q1", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,14},{-58,-14}}, textString="Q2", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,-46},{-58,-74}}, textString="S1", horizontalAlignment=TextAlignment.Left),
      Text(extent={{58,74},{96,46}}, textString="h1", horizontalAlignment=TextAlignment.Right),
      Text(extent={{58,14},{96,-14}}, textString="h2", horizontalAlignment=TextAlignment.Right),
      Text(extent={{58,-46},{96,-74}}, textString="h3", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>After Hou and Jin, IEEE Transactions on Neural Networks 22(12), 2011. The pumps deliver between 0
and Qmax, whatever is asked.</p>
</html>"));
end ThreeTank;
