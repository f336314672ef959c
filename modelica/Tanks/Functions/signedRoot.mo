within Tanks.Functions;
function signedRoot "sign(x)*sqrt(abs(x)), with a finite slope at zero"
  input Real x "Argument";
  input Real delta=1e-5 "Width of the rounded region";
  output Real y "x/(x^2 + delta^2)^(1/4)";
algorithm
  y := x/sqrt(sqrt(x*x + delta*delta));
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Line(points={{-70,-50},{-35,-38},{-8,-18},{8,18},{35,38},{70,50}}, color={0,90,170})}),
    Documentation(info="<html>
<p>The exact root has an infinite slope at zero, which makes solvers chatter at empty tanks and where a
flow reverses. This form is smooth and odd.</p>
<p>It is too small by 16 % at x = delta, by 0.25 % at 10 delta and by 0.0025 % at 100 delta: with the
default, at heads of 0.01, 0.1 and 1 mm.</p>
</html>"));
end signedRoot;
