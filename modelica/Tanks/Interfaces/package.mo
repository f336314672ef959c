within Tanks;
package Interfaces "Connectors and base classes"
  annotation (Documentation(info="<html>
<p>A flow is positive into the component that owns the port.</p>
</html>"));
end Interfaces;
