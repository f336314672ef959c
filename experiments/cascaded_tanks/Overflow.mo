model Overflow "Cascaded tanks that spill, with the levels in the sensor's volts"
  // With cross sections of 1 and levels read as volts, a flow is a rate of the reading.
  model Drain "An outlet whose law may depart from Torricelli's"
    extends Tanks.Interfaces.TwoPort;
    parameter Real a "Effective cross section";
    parameter Real linear "Added flow for each unit of head";
    parameter Real square "Added flow for each unit of squared head";
  equation
    q = a*sqrt(2*Tanks.g)*Tanks.Functions.signedRoot(port_a.head) + (linear + square*port_a.head)*port_a.head;
  end Drain;

  parameter Real k(min=0)=0.04 "Gain of the pump";
  parameter Real u0=0 "Voltage at which the pump would deliver nothing";
  parameter Real curve=0 "Curvature of the pump's characteristic";
  parameter Real lag(min=0.5)=0.5 "Time constant of the pump and its hose";
  parameter Real a1(min=0)=0.01 "Cross section of the upper outlet";
  parameter Real a2(min=0)=0.01 "Cross section of the lower outlet";
  parameter Real linear1=0 "Linear term of the upper outlet";
  parameter Real linear2=0 "Linear term of the lower outlet";
  parameter Real square1=0 "Square term of the upper outlet";
  parameter Real square2=0 "Square term of the lower outlet";
  parameter Real A2(min=0.01)=1 "Cross section of the lower tank, over that of the upper";
  parameter Real caught(min=0, max=1)=0.5 "Share of the upper tank's spill that lands in the lower one";
  parameter Real spillTime(min=0.5)=0.5 "Time constant of the water above the upper rim";
  parameter Real freeboard(min=0)=0 "Height of the lower rim above the sensor's range";
  parameter Real offset=0 "Reading at an empty lower tank";
  parameter Real h1_start(min=0)=5 "Upper level at the start";
  parameter Real y_start=5 "Reading at the start";

  Tanks.Interfaces.RealInput u(unit="V", start=0) "Pump voltage";
  Tanks.Interfaces.RealOutput y(unit="V") "Reading of the lower level";
  Real drive "The voltage as the flow follows it";
  Tanks.Components.Pump pump(k=k) "Fills the upper tank";
  Tanks.Components.Tank upper(A=1, h_start=h1_start, spills=true, H=10, spillTime=spillTime) "Upper tank";
  Tanks.Components.Tank lower(A=A2, h_start=max(y_start - offset, 0), spills=true, H=max(10 + freeboard - offset, 0), spillTime=0.5) "Lower tank";
  Drain drain1(a=a1, linear=linear1, square=square1) "Drains the upper tank";
  Drain drain2(a=a2, linear=linear2, square=square2) "Drains the lower tank";
  Tanks.Components.ThreeWayValve splash(gamma=caught) "Divides the upper tank's spill";
  Tanks.Components.LevelSensor sensor(offset=offset, y_max=10) "Saturates at 10 V";
  Tanks.Components.Reservoir sump "Takes what leaves";
initial equation
  drive = u;
equation
  lag*der(drive) = u - drive;
  pump.u = drive - u0 + curve*drive^2;
  connect(pump.port, upper.port);
  connect(upper.port, drain1.port_a);
  connect(drain1.port_b, lower.port);
  connect(lower.port, drain2.port_a);
  connect(drain2.port_b, sump.port);
  connect(upper.overflow, splash.inlet);
  connect(splash.port_a, lower.port);
  connect(splash.port_b, sump.port);
  connect(lower.overflow, sump.port);
  connect(lower.port, sensor.port);
  connect(sensor.y, y);
end Overflow;
