within Tanks.Interfaces;
connector Port "Where water passes from one component to another"
  Units.Length head "Pressure head above the floor of the tanks";
  flow Units.VolumeFlow q "Volume flow into the component";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid)}),
    Diagram(graphics={
      Ellipse(extent={{-40,-40},{40,40}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,100},{150,50}}, textString="%name", textColor={0,90,170})}),
    Documentation(info="<html>
<p>Connected ports have the same head, and their flows add up to zero.</p>
</html>"));
end Port;
