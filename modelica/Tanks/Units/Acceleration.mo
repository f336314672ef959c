within Tanks.Units;
type Acceleration = Real(final quantity="Acceleration", final unit="m/s2") "Acceleration";
