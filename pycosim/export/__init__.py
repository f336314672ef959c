"""From a Modelica model to an FMU: the two exporters and their cache."""
