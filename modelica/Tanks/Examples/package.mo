within Tanks;
package Examples "A model to run for each system"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Polygon(points={{-45,60},{60,0},{-45,-60}}, fillColor={75,138,73}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Each has its inputs set and an experiment annotation.</p>
</html>"));
end Examples;
