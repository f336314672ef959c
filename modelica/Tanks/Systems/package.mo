within Tanks;
package Systems "Published tank systems, wired from components"
  annotation (Documentation(info="<html>
<p>Each is exported as one FMU.</p>
</html>"));
end Systems;
