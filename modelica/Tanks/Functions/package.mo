within Tanks;
package Functions "Mathematical helpers"
  annotation (Documentation(info="<html>
<p>Used by the components.</p>
</html>"));
end Functions;
