# Izhikevich (2003), IEEE Trans Neural Netw 14:1569, regular spiking. Only v and t have a unit.
dynamics:
  name: izhikevich
  parameters: {a: 0.02, b: 0.2, c: -65 mV, d: 8, I: 10}
  state_variables:
    v: {equation: 0.04*v^2 + 5*v + 140 - u + I, initial_value: -65 mV}
    u: {equation: a*(b*v - u), initial_value: b*v}
  events:
    spike: {condition: v >= 30, affect: v = c; u += d}
integration: {step_size: 0.001, duration: 60, method: rk4}
