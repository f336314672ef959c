within Tanks.Components;
model Leak "Hole in a floor, whose size may change during a run"
  Interfaces.Port port "Floor of the tank"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
  Interfaces.RealInput a(unit="m2") "Effective cross section"
    annotation (Placement(transformation(extent={{-120,-20},{-80,20}})));
  Units.VolumeFlow q "Lost flow";
equation
  port.q = q;
  q = a*sqrt(2*g)*Functions.signedRoot(port.head);
  annotation (
    Icon(graphics={
      Line(points={{0,100},{0,60}}, color={0,90,170}),
      Polygon(points={{0,60},{-40,-30},{0,-70},{40,-30}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Text(extent={{-120,-25},{-80,-65}}, textString="a"),
      Text(extent={{-150,-80},{150,-120}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The water leaves the system.</p>
</html>"));
end Leak;
