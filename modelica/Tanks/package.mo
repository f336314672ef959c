within ;
package Tanks "Water tanks, valves and pumps, and five published systems made of them"
  constant Units.Acceleration g=9.81 "Gravity, as the sources of the systems take it";
  constant Real pi=3.141592653589793 "Circumference over diameter";
  annotation (
    version="0.1.0",
    Icon(graphics={
      Rectangle(extent={{-70,90},{70,-90}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,20},{70,-90}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Start with the <a href=\"modelica://Tanks.UsersGuide\">User's Guide</a> and the
<a href=\"modelica://Tanks.Examples\">Examples</a>. The library needs no other; its signal connectors connect to
those of the Modelica Standard Library.</p>
</html>"));
end Tanks;
