within Tanks.Units;
type Length = Real(final quantity="Length", final unit="m") "Length, level or head";
