package Signals "Small models with signals that are not plain Reals"
  model Bent "Its output follows its input directly, so two of them make an algebraic loop"
    input Real u(start=0);
    output Real y;
    Real x(start=1, fixed=true);
  equation
    der(x) = -x + sin(time);
    y = 0.5*u - 0.1*u^3 + x;
  end Bent;

  model Counter
    input Integer n(start=0);
    input Boolean on(start=false);
    output Integer count(start=0, fixed=true);
    output Boolean odd(start=false, fixed=true);
  equation
    when sample(0.005, 0.1) then
      count = mod(pre(n) + (if pre(on) then 2 else 1), 100);
      odd = mod(count, 2) == 1;
    end when;
  end Counter;

  model Lags
    input Real u[10];
    output Real y[10](each start=1, each fixed=true);
  equation
    der(y) = u - 2*y + fill(sin(time), 10);
  end Lags;
end Signals;
