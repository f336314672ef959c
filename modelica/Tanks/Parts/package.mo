within Tanks;
package Parts "Components behind signal connectors"
  annotation (Documentation(info="<html>
<p>Each is exported as one FMU, to co-simulate a plant in pieces.</p>
</html>"));
end Parts;
