within Tanks.Systems;
model TankNetwork "A ring of N tanks and N/2 pumps; tank N/2 + i drains into tank i"
  parameter Integer N(min=4)=40 "Number of tanks, even"
    annotation (Evaluate=true, Dialog(group="Size"));
  final parameter Integer m=div(N, 2) "Number of pumps and of lower tanks";
  parameter Units.Area A[N](each min=1e-12)={if mod(j, 2) == 1 then 2.8e-3 else 3.2e-3 for j in 1:N}
    "Cross sections of the tanks"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area a[N](each min=0)=
    {if j > m then 4e-6 elseif mod(j, 2) == 1 then 7.1e-6 else 5.7e-6 for j in 1:N}
    "Cross sections of the outlets"
    annotation (Dialog(group="Outlets"));
  parameter Real gamma[m](each unit="1", each min=0, each max=1)=
    {if mod(i, 2) == 1 then 0.7 else 0.6 for i in 1:m} "Share of pump i that goes to tank i"
    annotation (Dialog(group="Pumps and valves"));
  parameter Units.PumpGain k(min=0)=3.33e-6 "Gain of each pump"
    annotation (Dialog(group="Pumps and valves"));
  parameter Units.Length h_start[N](each min=0)=fill(0.2, N) "Levels at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput u[m](each unit="V", each start=0) "Pump voltages"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Interfaces.RealOutput h[N](each unit="m") "Levels, the lower tanks first"
    annotation (Placement(transformation(extent={{100,30},{120,50}}),
      iconTransformation(extent={{100,-10},{120,10}})));
  Components.Pump pump[m](each k=k) "Pumps"
    annotation (Placement(transformation(extent={{-85,-10},{-65,10}})));
  Components.ThreeWayValve split[m](gamma=gamma) "Divide the flows of the pumps"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Tank tank[N](A=A, h_start=h_start) "Lower tanks, then upper tanks"
    annotation (Placement(transformation(extent={{-10,30},{10,50}})));
  Components.Outlet outlet[N](a=a) "Drain the tanks"
    annotation (Placement(transformation(extent={{25,-30},{45,-10}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{60,-70},{80,-50}})));
equation
  assert(mod(N, 2) == 0, "N is " + String(N) + ", but the network needs an even number of tanks");
  for j in 1:N loop
    connect(tank[j].port, outlet[j].port_a)
      annotation (Line(points={{0,30},{0,-20},{25,-20}}, color={0,90,170}));
    connect(tank[j].h, h[j])
      annotation (Line(points={{8,40},{110,40}}, color={0,0,127}));
  end for;
  for i in 1:m loop
    connect(u[i], pump[i].u)
      annotation (Line(points={{-110,0},{-85,0}}, color={0,0,127}));
    connect(pump[i].port, split[i].inlet)
      annotation (Line(points={{-65,0},{-50,0}}, color={0,90,170}));
    connect(split[i].port_a, tank[i].port)
      annotation (Line(points={{-30,0},{0,0},{0,30}}, color={0,90,170}));
    connect(outlet[m + i].port_b, tank[i].port)
      annotation (Line(points={{45,-20},{55,-20},{55,10},{0,10},{0,30}}, color={0,90,170}));
    connect(outlet[i].port_b, sump.port)
      annotation (Line(points={{45,-20},{70,-20},{70,-50}}, color={0,90,170}));
  end for;
  for i in 1:m - 1 loop
    connect(split[i].port_b, tank[m + i + 1].port)
      annotation (Line(points={{-40,10},{-40,20},{0,20},{0,30}}, color={0,90,170}));
  end for;
  connect(split[m].port_b, tank[m + 1].port); // Without a line: OMEdit takes it for a duplicate of the one above.
  annotation (
    Diagram(coordinateSystem(extent={{-130,-80},{130,70}}), graphics={
      Text(extent={{-90,27},{-4,22}}, textString="to the next upper tank", horizontalAlignment=TextAlignment.Right),
      Text(extent={{4,17},{80,12}}, textString="from the upper outlets", horizontalAlignment=TextAlignment.Left),
      Text(extent={{72,-32},{128,-37}}, textString="from the lower outlets", horizontalAlignment=TextAlignment.Left)}),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-65,70},{-31,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-65,42},{-31,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-65,-15},{-31,-70}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-65,-43},{-31,-70}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{-48,15},{-48,-15}}, color={0,90,170}),
      Rectangle(extent={{-17,70},{17,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-17,42},{17,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-17,-15},{17,-70}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-17,-43},{17,-70}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{0,15},{0,-15}}, color={0,90,170}),
      Rectangle(extent={{31,70},{65,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{31,42},{65,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{31,-15},{65,-70}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{31,-43},{65,-70}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{48,15},{48,-15}}, color={0,90,170}),
      Text(extent={{-96,14},{-70,-14}}, textString="u", horizontalAlignment=TextAlignment.Left),
      Text(extent={{70,14},{96,-14}}, textString="h", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>After Pedroso and Batista, International Journal of Robust and Nonlinear Control, 2021, with the
numbers of the DECENTER toolbox. Pump i sends the share gamma[i] to tank i, and the rest to the
upper tank of the next cell.</p>
</html>"));
end TankNetwork;
