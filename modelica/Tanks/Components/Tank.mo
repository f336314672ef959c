within Tanks.Components;
model Tank "Open tank with upright walls, which may spill over its rim"
  parameter Units.Area A(min=1e-12)=0.005 "Cross section"
    annotation (Dialog(group="Tank"));
  parameter Units.Length h_start(min=0)=0 "Level at the start"
    annotation (Dialog(group="Initialization"));
  parameter Boolean spills=false "Whether the tank has a rim and an overflow port"
    annotation (Evaluate=true, Dialog(group="Overflow"), choices(checkBox=true));
  parameter Units.Length H(min=0)=1 "Height of the rim"
    annotation (Dialog(group="Overflow", enable=spills));
  parameter Units.Time spillTime(min=1e-9)=0.01 "Time constant of the water above the rim"
    annotation (Dialog(group="Overflow", enable=spills));
  Interfaces.Port port "Floor of the tank, for any number of connections"
    annotation (Placement(transformation(extent={{-10,-110},{10,-90}})));
  Interfaces.Port overflow(q=-spill) if spills "Where the spill goes"
    annotation (Placement(transformation(extent={{70,70},{90,90}})));
  Interfaces.RealOutput h(unit="m", start=h_start, fixed=true) "Level"
    annotation (Placement(transformation(extent={{70,-10},{90,10}})));
  Units.VolumeFlow spill "Flow over the rim";
equation
  port.head = h;
  A*der(h) = port.q - spill;
  if spills then
    spill = A*max(h - H, 0)/spillTime;
  else
    spill = 0;
  end if;
  annotation (
    Icon(graphics={
      Rectangle(extent={{-70,90},{70,-90}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,20},{70,-90}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{35,18},{65,-18}}, textString="h"),
      Text(extent={{-60,88},{65,60}}, textString="overflow", visible=spills,
        horizontalAlignment=TextAlignment.Right),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Without <code>spills</code> the walls have no end. With it, connect <code>overflow</code> to a tank
or a reservoir. A steady spill q raises the level by q*spillTime/A above the rim.</p>
</html>"));
end Tank;
