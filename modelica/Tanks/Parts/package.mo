within Tanks;
package Parts "Components behind signal connectors"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-35,55},{35,-55}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-35,0},{35,-55}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Polygon(points={{-85,25},{-35,0},{-85,-25}}, fillColor={0,0,127}, fillPattern=FillPattern.Solid),
      Polygon(points={{35,25},{85,0},{35,-25}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Each is exported as one FMU, to co-simulate a plant in pieces.</p>
</html>"));
end Parts;
