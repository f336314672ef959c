within Tanks.Parts;
model NetworkCell "One pump and two tanks of the tank network"
  parameter Units.Area A_lower(min=1e-12)=2.8e-3 "Cross section of the lower tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area A_upper(min=1e-12)=2.8e-3 "Cross section of the upper tank"
    annotation (Dialog(group="Tanks"));
  parameter Units.Area a_lower(min=0)=7.1e-6 "Cross section of the lower outlet"
    annotation (Dialog(group="Outlets"));
  parameter Units.Area a_upper(min=0)=4e-6 "Cross section of the upper outlet"
    annotation (Dialog(group="Outlets"));
  parameter Real gamma(unit="1", min=0, max=1)=0.7 "Share of the pump that goes to the lower tank"
    annotation (Dialog(group="Pump and valve"));
  parameter Units.PumpGain k(min=0)=3.33e-6 "Gain of the pump"
    annotation (Dialog(group="Pump and valve"));
  parameter Units.Length h_lower_start(min=0)=0.2 "Lower level at the start"
    annotation (Dialog(group="Initialization"));
  parameter Units.Length h_upper_start(min=0)=0.2 "Upper level at the start"
    annotation (Dialog(group="Initialization"));
  Interfaces.RealInput u(unit="V", start=0) "Pump voltage"
    annotation (Placement(transformation(extent={{-120,-50},{-100,-30}})));
  Interfaces.RealInput q_in(unit="m3/s", start=0) "Flow from the pump of the cell before"
    annotation (Placement(transformation(extent={{-120,40},{-100,60}})));
  Interfaces.RealOutput h_lower(unit="m") "Level of the lower tank"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput h_upper(unit="m") "Level of the upper tank"
    annotation (Placement(transformation(extent={{100,60},{120,80}})));
  Interfaces.RealOutput q_out(unit="m3/s") "Flow to the upper tank of the next cell"
    annotation (Placement(transformation(extent={{100,-100},{120,-80}}),
      iconTransformation(extent={{100,-80},{120,-60}})));
  Components.Pump pump(k=k) "The pump of this cell"
    annotation (Placement(transformation(extent={{-90,-50},{-70,-30}})));
  Components.Pump inflow "Imposes q_in"
    annotation (Placement(transformation(extent={{-80,40},{-60,60}})));
  Components.ThreeWayValve split(gamma=gamma) "Divides the flow of the pump"
    annotation (Placement(transformation(extent={{-55,-50},{-35,-30}})));
  Components.Tank upper(A=A_upper, h_start=h_upper_start) "Upper tank"
    annotation (Placement(transformation(extent={{-50,60},{-30,80}})));
  Components.Outlet upperOutlet(a=a_upper) "Drains the upper tank"
    annotation (Placement(transformation(extent={{-20,40},{0,60}})));
  Components.Tank lower(A=A_lower, h_start=h_lower_start) "Lower tank"
    annotation (Placement(transformation(extent={{20,-10},{40,10}})));
  Components.Outlet lowerOutlet(a=a_lower) "Drains the lower tank"
    annotation (Placement(transformation(extent={{45,-50},{65,-30}})));
  Components.Reservoir sump "Takes the outflow"
    annotation (Placement(transformation(extent={{65,-70},{85,-50}})));
  Components.Reservoir next "Stands for the next cell"
    annotation (Placement(transformation(extent={{-30,-20},{-10,0}})));
equation
  connect(u, pump.u)
    annotation (Line(points={{-110,-40},{-90,-40}}, color={0,0,127}));
  connect(q_in, inflow.u)
    annotation (Line(points={{-110,50},{-80,50}}, color={0,0,127}));
  connect(inflow.port, upper.port)
    annotation (Line(points={{-60,50},{-40,50},{-40,60}}, color={0,90,170}));
  connect(pump.port, split.inlet)
    annotation (Line(points={{-70,-40},{-55,-40}}, color={0,90,170}));
  connect(split.port_a, lower.port)
    annotation (Line(points={{-35,-40},{30,-40},{30,-10}}, color={0,90,170}));
  connect(split.port_b, next.port)
    annotation (Line(points={{-45,-30},{-45,10},{-20,10},{-20,0}}, color={0,90,170}));
  connect(upper.port, upperOutlet.port_a)
    annotation (Line(points={{-40,60},{-40,50},{-20,50}}, color={0,90,170}));
  connect(upperOutlet.port_b, lower.port)
    annotation (Line(points={{0,50},{10,50},{10,-40},{30,-40},{30,-10}}, color={0,90,170}));
  connect(lower.port, lowerOutlet.port_a)
    annotation (Line(points={{30,-10},{30,-40},{45,-40}}, color={0,90,170}));
  connect(lowerOutlet.port_b, sump.port)
    annotation (Line(points={{65,-40},{75,-40},{75,-50}}, color={0,90,170}));
  connect(lower.h, h_lower)
    annotation (Line(points={{38,0},{110,0}}, color={0,0,127}));
  connect(upper.h, h_upper)
    annotation (Line(points={{-32,70},{110,70}}, color={0,0,127}));
  q_out = next.port.q;
  annotation (
    Diagram(coordinateSystem(extent={{-130,-100},{130,100}}), graphics={
      Text(extent={{20,-87},{102,-93}}, textString="q_out = next.port.q", horizontalAlignment=TextAlignment.Right)}),
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-42,80},{8,15}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-42,47},{8,15}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-42,-15},{8,-80}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-42,-48},{8,-80}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{-17,15},{-17,-15}}, color={0,90,170}),
      Text(extent={{-96,-29},{-50,-51}}, textString="u", horizontalAlignment=TextAlignment.Left),
      Text(extent={{-96,61},{-50,39}}, textString="q_in", horizontalAlignment=TextAlignment.Left),
      Text(extent={{16,11},{96,-11}}, textString="h_lower", horizontalAlignment=TextAlignment.Right),
      Text(extent={{16,81},{96,59}}, textString="h_upper", horizontalAlignment=TextAlignment.Right),
      Text(extent={{16,-59},{96,-81}}, textString="q_out", horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Join <code>q_out</code> of each cell to <code>q_in</code> of the next to form the ring.</p>
</html>"));
end NetworkCell;
