within Tanks;
package Functions "Mathematical helpers"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Text(extent={{-80,80},{80,-80}}, textString="f")}),
    Documentation(info="<html>
<p>Used by the components.</p>
</html>"));
end Functions;
