within Tanks;
package Units "Types with SI units"
  annotation (Documentation(info="<html>
<p>They spare the library a dependency on the Modelica Standard Library.</p>
</html>"));
end Units;
