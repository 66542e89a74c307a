# Wang and Buzsaki (1996), J Neurosci 16:6402. Only some quantities have their unit.
dynamics:
  name: wang_buzsaki
  parameters: {C: 1, gNa: 35 mS/cm2, gK: 9, gL: 0.1, ENa: 55 mV, EK: -90, EL: -65, phi: 5, Iapp: 1}
  derived_variables:
    am: -0.1*(V + 35)/(exp(-0.1*(V + 35)) - 1)
    bm: 4*exp(-(V + 60)/18)
    ah: 0.07*exp(-(V + 58)/20)
    bh: 1/(exp(-0.1*(V + 28)) + 1)
    an: -0.01*(V + 34)/(exp(-0.1*(V + 34)) - 1)
    bn: 0.125*exp(-(V + 44)/80)
    m_inf: am/(am + bm)
    INa: gNa*m_inf^3*h*(V - ENa)
    IK: gK*n^4*(V - EK)
  state_variables:
    V: {equation: (-INa - IK - gL*(V - EL) + Iapp)/C, initial_value: -65}
    h: {equation: phi*(ah*(1 - h) - bh*h), initial_value: ah/(ah + bh)}
    n: {equation: phi*(an*(1 - n) - bn*n), initial_value: an/(an + bn)}
integration: {step_size: 0.005, duration: 50, method: rk4}
