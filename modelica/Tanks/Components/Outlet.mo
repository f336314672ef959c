within Tanks.Components;
model Outlet "Orifice from which the water falls freely"
  extends Interfaces.TwoPort;
  parameter Units.Area a(min=0)=4e-5 "Effective cross section"
    annotation (Dialog(group="Orifice"));
equation
  q = a*sqrt(2*g)*Functions.signedRoot(port_a.head);
  annotation (
    Icon(graphics={
      Line(points={{-100,0},{-50,0}}, color={0,90,170}),
      Polygon(points={{-50,40},{10,12},{10,-12},{-50,-40}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{10,12},{45,8},{70,-45},{40,-16},{10,-12}},
        fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Line(points={{48,0},{100,0}}, color={150,200,240})}),
    Documentation(info="<html>
<p>The head at <code>port_b</code>, a lower tank or a reservoir, has no effect on the flow.</p>
</html>"));
end Outlet;
