within Tanks;
package Units "Types with SI units"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Text(extent={{-80,80},{80,-80}}, textString="m")}),
    Documentation(info="<html>
<p>They spare the library a dependency on the Modelica Standard Library.</p>
</html>"));
end Units;
