within Tanks;
package Interfaces "Connectors and base classes"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{-45,-45},{45,45}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>A flow is positive into the component that owns the port.</p>
</html>"));
end Interfaces;
