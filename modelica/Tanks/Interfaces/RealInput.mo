within Tanks.Interfaces;
connector RealInput = input Real "Input signal; connects to the standard library's signals"
  annotation (Icon(graphics={
    Polygon(points={{-100,100},{100,0},{-100,-100}}, fillColor={0,0,127}, fillPattern=FillPattern.Solid)}));
