"""Opens, checks and drives one FMU: FMI 2 and 3, Co-Simulation and Model Exchange."""
