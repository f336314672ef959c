within Tanks.Units;
type PumpGain = Real(final unit="m3/(V.s)") "Volume flow for each volt";
