# Morris and Lecar (1981), Biophys J 35:193, with the values that give a Hopf bifurcation.
# As it comes out of a PDF.
dynamics:
  name: morris_lecar
  parameters:
    C: 20 µF cm⁻²
    gCa: 4.4 mS·cm−2
    gK: 8 mS/cm²
    gL: 2 mS/cm²
    VCa: 120 mV
    VK: −84 mV
    VL: –60 mV
    φ: 4 × 10⁻² ms⁻¹
    I: 100 µA/cm²
  derived_variables:
    m_inf: 0.5·(1 + tanh((V + 1.2)/18))
    w_inf: 0.5·(1 + tanh((V − 2)/30))
  state_variables:
    V:
      equation: C dV/dt = I − gL·(V − VL) − gCa·m_inf·(V − VCa) − gK·w·(V − VK)
      initial_value: −60 mV
    w:
      equation: φ × (w_inf – w) × cosh((V – 2)/60)
      initial_value: w_inf
integration: {step_size: 0.02, duration: 200, method: rk4}
