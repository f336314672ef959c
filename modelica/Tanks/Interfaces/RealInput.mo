within Tanks.Interfaces;
connector RealInput = input Real "Input signal; connects to the standard library's signals"
  annotation (
    Icon(graphics={
      Polygon(points={{-100,100},{100,0},{-100,-100}}, fillColor={0,0,127}, fillPattern=FillPattern.Solid)}),
    Diagram(graphics={
      Polygon(points={{-40,50},{60,0},{-40,-50}}, fillColor={0,0,127}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,110},{150,60}}, textString="%name", textColor={0,0,127})}));
