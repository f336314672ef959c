within Tanks;
package Systems "Published tank systems, wired from components"
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, radius=25, fillColor={245,245,245}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,55},{-10,-55}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-70,25},{-10,-55}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,55},{70,-55}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,-10},{70,-55}}, fillColor={150,200,240}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Each is exported as one FMU.</p>
</html>"));
end Systems;
