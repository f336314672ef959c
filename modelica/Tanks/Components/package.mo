within Tanks;
package Components "Acausal components with ports of head and flow"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Polygon(points={{-70,45},{70,-45},{70,45},{-70,-45}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>A tank sets the head at its port; the other components set flows.</p>
</html>"));
end Components;
