within Tanks.Units;
type VolumeFlow = Real(final quantity="VolumeFlowRate", final unit="m3/s") "Volume flow";
