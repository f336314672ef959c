model Cell "A tank that drains into the next; its output follows from its state alone"
  Tanks.Interfaces.RealInput q_in(unit="m3/s", start=0) "Inflow";
  Tanks.Interfaces.RealOutput q_out(unit="m3/s") "Outflow";
  Tanks.Components.Pump inflow;
  Tanks.Components.Tank tank(h_start=0.2);
  Tanks.Components.Outlet outlet;
  Tanks.Components.Reservoir sump;
  Tanks.Components.Leak leak;
equation
  connect(q_in, inflow.u);
  connect(inflow.port, tank.port);
  connect(tank.port, outlet.port_a);
  connect(tank.port, leak.port);
  connect(outlet.port_b, sump.port);
  leak.a = 1e-6;
  q_out = outlet.q;
end Cell;
