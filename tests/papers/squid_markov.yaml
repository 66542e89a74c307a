# Hodgkin and Huxley (1952), J Physiol 117:500, with the potassium channel as the five-state
# scheme of Armstrong (1969), J Gen Physiol 54:553. In nF, uS and nA, for 10000 um2.
dynamics:
  name: squid_markov
  parameters: {C: 0.1 nF, gNa: 12 uS, gK: 3.6, gL: 0.03 uS, ENa: 50 mV, EK: -77 mV, EL: -54.4 mV}
  derived_variables:
    am: 0.1*(V + 40)/(1 - exp(-(V + 40)/10))
    bm: 4*exp(-(V + 65)/18)
    ah: 0.07*exp(-(V + 65)/20)
    bh: 1/(1 + exp(-(V + 35)/10))
    a: 0.01*(V + 55)/(1 - exp(-(V + 55)/10))
    b: 0.125*exp(-(V + 65)/80)
  state_variables:
    V: {equation: (1 - gNa*m^3*h*(V - ENa) - gK*O*(V - EK) - gL*(V - EL))/C, initial_value: -65}
    m: {equation: am*(1 - m) - bm*m, initial_value: am/(am + bm)}
    h: {equation: ah*(1 - h) - bh*h, initial_value: ah/(ah + bh)}
    C0: {equation: b*C1 - 4*a*C0, initial_value: 1}
    C1: {equation: 4*a*C0 + 2*b*C2 - (3*a + b)*C1, initial_value: 0}
    C2: {equation: 3*a*C1 + 3*b*C3 - (2*a + 2*b)*C2, initial_value: 0}
    C3: {equation: 2*a*C2 + 4*b*O - (a + 3*b)*C3, initial_value: 0}
    O: {equation: a*C3 - 4*b*O, initial_value: 0}
integration: {step_size: 0.005, duration: 40, method: rk4}
