within Tanks;
package UsersGuide "How to wire a system and export it"
  annotation (
    DocumentationClass=true,
    Icon(graphics={
      Ellipse(extent={{-100,-100},{100,100}}, fillColor={0,90,170}, fillPattern=FillPattern.Solid),
      Text(extent={{-80,80},{80,-80}}, textString="i", textColor={255,255,255})}),
    Documentation(info="<html>
<h4>Ports and signs</h4>
<p>A <a href=\"modelica://Tanks.Interfaces.Port\">Port</a> carries the pressure <code>head</code> in m and
the volume flow <code>q</code> in m&sup3;/s. The flow is positive into the component that owns the port, so a pump
that delivers water has a negative <code>port.q</code>. Connected ports have the same head, and their flows add up to
zero. The variable <code>q</code> of a valve or an outlet is positive from <code>port_a</code> to
<code>port_b</code>.</p>

<h4>Wiring a system</h4>
<p>Tanks, reservoirs and level sources set the head at their ports; the other components set flows. Only one
component may set the head of a junction, so never connect two tanks directly.</p>
<ol>
<li>Connect everything that fills or drains a <a href=\"modelica://Tanks.Components.Tank\">Tank</a> to the
port in its floor.</li>
<li>Join tanks that stand side by side with a <a href=\"modelica://Tanks.Components.Valve\">Valve</a>. Its flow
follows the difference of their levels and may reverse.</li>
<li>Let water fall through an <a href=\"modelica://Tanks.Components.Outlet\">Outlet</a>, from
<code>port_a</code> into a lower tank or a <a href=\"modelica://Tanks.Components.Reservoir\">Reservoir</a> at
<code>port_b</code>. Only the head at <code>port_a</code> drives the flow.</li>
<li>Add a <a href=\"modelica://Tanks.Interfaces.RealInput\">RealInput</a> for each command and a
<a href=\"modelica://Tanks.Interfaces.RealOutput\">RealOutput</a> for each reading.</li>
</ol>
<pre>
model Rig
  Tanks.Interfaces.RealInput u(unit=\"V\", start=0);
  Tanks.Interfaces.RealOutput h(unit=\"m\");
  Tanks.Components.Pump pump(k=2e-5);
  Tanks.Components.Tank tank(A=0.005);
  Tanks.Components.Outlet outlet(a=4e-5);
  Tanks.Components.Reservoir sump;
equation
  connect(u, pump.u);
  connect(pump.port, tank.port);
  connect(tank.port, outlet.port_a);
  connect(outlet.port_b, sump.port);
  connect(tank.h, h);
end Rig;
</pre>

<h4>The rounded square root</h4>
<p>By Torricelli's law, a head x drives the flow a&nbsp;&radic;(2&nbsp;g&nbsp;x) through the cross section a. That root
has an infinite slope at zero, which makes solvers chatter at empty tanks and where a flow reverses. Valves, outlets
and leaks therefore use <a href=\"modelica://Tanks.Functions.signedRoot\">signedRoot</a>, which is
x&nbsp;/&nbsp;(x&sup2;&nbsp;+&nbsp;&delta;&sup2;)<sup>1/4</sup> with &delta;&nbsp;=&nbsp;0.01&nbsp;mm. The flow is too
small by 16&nbsp;% at a head of 0.01&nbsp;mm, by 0.25&nbsp;% at 0.1&nbsp;mm and by 0.0025&nbsp;% at 1&nbsp;mm.</p>

<h4>Exporting an FMU</h4>
<p>A model's top-level inputs and outputs become those of its FMU. The first command below exports all
<a href=\"modelica://Tanks.Systems\">Systems</a> and <a href=\"modelica://Tanks.Parts\">Parts</a>, and the second
exports the model above from its file. Both write to the folder <code>fmus</code>.</p>
<pre>
pycosim build
pycosim build Rig --source Rig.mo
</pre>
<p>A tank's <code>spills</code>, a pump's <code>limited</code> and the network's <code>N</code> shape the equations,
so they are fixed at export:</p>
<pre>
pycosim build Tanks.Systems.TankNetwork --set N=8
</pre>
</html>"));
end UsersGuide;
