within Tanks.Units;
type Area = Real(final quantity="Area", final unit="m2") "Cross section";
