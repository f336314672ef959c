within Tanks.Interfaces;
connector Port "Where water passes from one component to another"
  Units.Length head "Pressure head above the floor of the tanks";
  flow Units.VolumeFlow q "Volume flow into the component";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Connected ports have the same head, and their flows add up to zero.</p>
</html>"));
end Port;
