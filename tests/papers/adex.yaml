# Brette and Gerstner (2005), J Neurophysiol 94:3637. In nF, uS and nA, with bare numbers in the reset.
dynamics:
  name: adex
  parameters: {C: 0.281 nF, gL: 0.03 uS, EL: -70.6 mV, VT: -50.4 mV, DT: 2, tau_w: 144 ms, a: 0.004, I: 1 nA}
  state_variables:
    V:
      equation: {lhs: C*dV/dt, rhs: -gL*(V - EL) + gL*DT*exp((V - VT)/DT) - w + I}
      initial_value: EL
    w:
      equation: {lhs: tau_w*dw/dt, rhs: a*(V - EL) - w}
      initial_value: 0
  events:
    spike: {condition: V > -40, affect: V = EL; w += 0.0805}
integration: {step_size: 0.001, duration: 60, method: rk4}
