within Tanks.Components;
model Valve "Orifice between two ports, after Torricelli; the flow may reverse"
  extends Interfaces.TwoPort;
  parameter Units.Area a(min=0)=4e-5 "Effective cross section"
    annotation (Dialog(group="Orifice"));
equation
  q = a*sqrt(2*g)*Functions.signedRoot(port_a.head - port_b.head);
  annotation (
    Icon(graphics={
      Line(points={{-100,0},{100,0}}, color={0,90,170}),
      Polygon(points={{-60,40},{60,-40},{60,40},{-60,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Joins two tanks at their floors. The cross section includes the discharge coefficient.</p>
</html>"));
end Valve;
