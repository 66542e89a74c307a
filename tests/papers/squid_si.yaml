# Hodgkin and Huxley (1952), J Physiol 117:500, in SI as GENESIS has it. Time is in s.
dynamics:
  name: squid_si
  parameters:
    Cm: 0.01 F/m2
    gNa: 1200 S/m2
    gK: 360 S/m2
    gL: 3 S/m2
    ENa: 0.05 V
    EK: -0.077 V
    EL: -0.0544 V
  derived_variables:
    am: 1e5*(V + 0.04)/(1 - exp(-(V + 0.04)/0.01))
    bm: 4000*exp(-(V + 0.065)/0.018)
    ah: 70*exp(-(V + 0.065)/0.02)
    bh: 1000/(1 + exp(-(V + 0.035)/0.01))
    an: 1e4*(V + 0.055)/(1 - exp(-(V + 0.055)/0.01))
    bn: 125*exp(-(V + 0.065)/0.08)
    I: Piecewise((0.1, t >= 0.005), (0, True))
  state_variables:
    V: {equation: (I - gNa*m^3*h*(V - ENa) - gK*n^4*(V - EK) - gL*(V - EL))/Cm, initial_value: -0.065}
    m: {equation: am*(1 - m) - bm*m, initial_value: am/(am + bm)}
    h: {equation: ah*(1 - h) - bh*h, initial_value: ah/(ah + bh)}
    n: {equation: an*(1 - n) - bn*n, initial_value: an/(an + bn)}
integration: {step_size: 5e-6 s, duration: 0.04 s, method: rk4}
