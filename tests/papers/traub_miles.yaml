# The reduced Traub-Miles cell with an AHP current, after Ermentrout (1998), Neural Comput 10:1721.
# Densities, and a calcium pool with a bare constant fitted to them.
dynamics:
  name: traub_miles
  parameters:
    C: 1 uF/cm2
    gNa: 100 mS/cm2
    gK: 80 mS/cm2
    gL: 0.1 mS/cm2
    gCa: 1 mS/cm2
    gAHP: 5 mS/cm2
    ENa: 50 mV
    EK: -100 mV
    EL: -67 mV
    ECa: 120 mV
    I: 8
  derived_variables:
    am: 0.32*(V + 54)/(1 - exp(-(V + 54)/4))
    bm: 0.28*(V + 27)/(exp((V + 27)/5) - 1)
    ah: 0.128*exp(-(V + 50)/18)
    bh: 4/(1 + exp(-(V + 27)/5))
    an: 0.032*(V + 52)/(1 - exp(-(V + 52)/5))
    bn: 0.5*exp(-(V + 57)/40)
    ICa: gCa*(V - ECa)/(1 + exp(-(V + 25)/5))
    IAHP: gAHP*Ca/(30 + Ca)*(V - EK)
  state_variables:
    V:
      equation: {lhs: C*dV/dt, rhs: I - gNa*m^3*h*(V - ENa) - gK*n^4*(V - EK) - gL*(V - EL) - ICa - IAHP}
      initial_value: -67
    m: {equation: am*(1 - m) - bm*m, initial_value: am/(am + bm)}
    h: {equation: ah*(1 - h) - bh*h, initial_value: ah/(ah + bh)}
    n: {equation: an*(1 - n) - bn*n, initial_value: an/(an + bn)}
    Ca: {equation: -0.002*ICa - 0.0125*Ca, initial_value: 0 uM}
integration: {step_size: 0.005, duration: 60, method: rk4}
