within Tanks;
package Examples "A model to run for each system"
  annotation (Documentation(info="<html>
<p>Each has its inputs set and an experiment annotation.</p>
</html>"));
end Examples;
