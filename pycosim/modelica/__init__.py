"""From Modelica sources to sorted CasADi equations."""
