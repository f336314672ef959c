within Tanks;
package Components "Acausal components with ports of head and flow"
  annotation (Documentation(info="<html>
<p>A tank sets the head at its port; the other components set flows.</p>
</html>"));
end Components;
