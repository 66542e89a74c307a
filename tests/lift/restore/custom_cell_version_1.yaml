dynamics:
  name: cell
  parameters:
    temperature: {value: 12, unit: degC}
    area: {value: 1141.340609745, unit: um2}
    C: {value: 10.272065487705, unit: pF}
    E_d0: {value: 110, unit: mV}
    g_d0: {value: 14.837427926685, unit: nS}
    alpha_m_top: {value: 2, unit: per_ms}
    alpha_m_centre: {value: -20, unit: mV}
    beta_m_top: {value: 1, unit: per_ms}
    beta_m_centre: {value: -70, unit: mV}
    E_d1: {value: -80, unit: mV}
    g_d1: {value: 29.67485585337, unit: nS}
    q10_n: {value: 2.3, unit: dimensionless}
    T_ref_n: {value: 294.15, unit: K}
    beta_n_top: {value: 1, unit: per_ms}
    beta_n_centre: {value: 0, unit: mV}
    tau_k_least: {value: 0.4, unit: ms}
    tau_k_WARM: {value: 300, unit: K}
    k_inf_half: {value: 0.0001, unit: mM}
    E_leak: {value: -60, unit: mV}
    g_leak: {value: 3.424021829235, unit: nS}
    share_ca: {value: 0.04, unit: dimensionless}
    decay_ca: {value: 80, unit: ms}
    gain_ca: {value: 5.0e-5, unit: amol_per_pA_per_um_per_ms}
  derived_variables:
    alpha_m:
      equation: {rhs: "alpha_m_top/(1 + ((v - alpha_m_centre)/20)**2)"}
      unit: per_ms
    beta_m:
      equation: {rhs: "beta_m_top/(1 + ((v - beta_m_centre)/20)**2)"}
      unit: per_ms
    i_d0:
      equation: {rhs: "g_d0*m**2*(E_d0 - v)"}
      unit: pA
    phi_n:
      equation: {rhs: "q10_correction(q10_n, T_ref_n, temperature)"}
      unit: dimensionless
    alpha_n:
      equation: {rhs: "0.125*exp(-(v + 65)/80)"}
      unit: per_ms
    beta_n:
      equation: {rhs: "beta_n_top/(1 + ((v - beta_n_centre)/20)**2)"}
      unit: per_ms
    tau_k_free:
      equation: {rhs: "(3 + (v/50)**2)*(tau_k_WARM/temperature)**60"}
      unit: ms
    tau_k:
      equation: {rhs: "Piecewise((tau_k_least, tau_k_free < tau_k_least), (tau_k_free, True))"}
      unit: ms
    k_inf:
      equation: {rhs: "caConc/(caConc + k_inf_half)"}
      unit: dimensionless
    i_d1:
      equation: {rhs: "g_d1*n*k*(E_d1 - v)"}
      unit: pA
    i_leak:
      equation: {rhs: "g_leak*(E_leak - v)"}
      unit: pA
  state_variables:
    v:
      equation: {rhs: "(i_d0 + i_d1 + i_leak)/C"}
      initial_value: -64.5
      unit: mV
      variable_of_interest: true
    m:
      equation: {rhs: "alpha_m*(1 - m) - beta_m*m"}
      initial_value: alpha_m/(alpha_m + beta_m)
      unit: dimensionless
    n:
      equation: {rhs: "phi_n*(alpha_n*(1 - n) - beta_n*n)"}
      initial_value: alpha_n/(alpha_n + beta_n)
      unit: dimensionless
    k:
      equation: {rhs: "(k_inf - k)/tau_k"}
      initial_value: k_inf
      unit: dimensionless
    caConc:
      equation: {rhs: "share_ca*gain_ca*i_d0/area - caConc/decay_ca"}
      initial_value: 0.0001
      unit: mM
integration:
  step_size: 0.01
  duration: 300
  time_scale: ms
nml_bridge:
  origins:
    alpha_m: "p[0]/properties/membraneProperties/d0/channel0/m/forwardRate/r"
    alpha_n: "p[0]/properties/membraneProperties/d1/channel1/n/forwardRate/r"
    beta_m: "p[0]/properties/membraneProperties/d0/channel0/m/reverseRate/r"
    beta_n: "p[0]/properties/membraneProperties/d1/channel1/n/reverseRate/r"
    caConc: "p[0]/properties/intracellularProperties/ca/pool/concentration"
    k: "p[0]/properties/membraneProperties/d1/channel1/k/q"
    k_inf: "p[0]/properties/membraneProperties/d1/channel1/k/steadyState/x"
    m: "p[0]/properties/membraneProperties/d0/channel0/m/q"
    n: "p[0]/properties/membraneProperties/d1/channel1/n/q"
    phi_n: "p[0]/properties/membraneProperties/d1/channel1/n/q10Settings[0]/q10"
    tau_k: "p[0]/properties/membraneProperties/d1/channel1/k/timeCourse/t"
    tau_k_free: "p[0]/properties/membraneProperties/d1/channel1/k/timeCourse/free"
    v: "p[0]/v"
  target: bath
  outline:
    neuroml: {id: random}
    children:
      - ionChannelHH: {id: channel0, conductance: 10pS}
        children:
          - gateHHrates: {id: m}
            children:
              - forwardRate: {type: bell, top: =alpha_m_top, centre: =alpha_m_centre}
              - reverseRate: {type: bell, top: =beta_m_top, centre: =beta_m_centre}
      - ionChannelHH: {id: channel1, conductance: 10pS}
        children:
          - gate: {id: n, type: gateHHrates}
            children:
              - q10Settings: {type: q10ExpTemp, q10Factor: =q10_n, experimentalTemp: =T_ref_n}
              - forwardRate: {type: plainExp}
              - reverseRate: {type: bell, top: =beta_n_top, centre: =beta_n_centre}
          - gate: {id: k, type: gateHHtauInf}
            children:
              - timeCourse: {type: floored}
              - steadyState: {type: bound, half: =k_inf_half}
      - ionChannelHH: {id: passive, conductance: 10pS}
      - concentrationModel: {id: pool, type: pump, ion: ca, share: =share_ca, decay: =decay_ca s}
      - cell: {id: cell, area: =area}
        children:
          - morphology: {id: shape}
            children:
              - segment: {id: 0}
                children:
                  - proximal: {x: 0, y: 0, z: 0, diameter: 17.3}
                  - distal: {x: 0, y: 21, z: 0, diameter: 17.3}
          - biophysicalProperties: {id: properties}
            children:
              - membraneProperties: {}
                children:
                  - channelDensity: {id: d0, ionChannel: channel0, condDensity: =g_d0 S_per_cm2, erev: =E_d0, ion: ca}
                  - channelDensity: {id: d1, ionChannel: channel1, condDensity: =g_d1 S_per_cm2, erev: =E_d1, ion: k}
                  - channelDensity: {id: leak, ionChannel: passive, condDensity: =g_leak S_per_m2, erev: =E_leak V, ion: na}
                  - spikeThresh: {value: 0mV}
                  - specificCapacitance: {value: =C uF_per_cm2}
                  - initMembPotential: {value: =v}
              - intracellularProperties: {}
                children:
                  - species: {id: ca, ion: ca, concentrationModel: pool, initialConcentration: =caConc mol_per_cm3, initialExtConcentration: 2mM}
      - network: {id: bath, type: networkWithTemperature, temperature: =temperature}
        children:
          - population: {id: p, component: cell, size: 1}
      - ComponentType: {name: bell, extends: baseVoltageDepRate, description: A bell-shaped rate}
      - ComponentType: {name: plainExp, extends: baseVoltageDepRate}
      - ComponentType: {name: floored, extends: baseVoltageDepTime}
        children:
          - Constant: {name: least, value: =tau_k_least}
          - Constant: {name: WARM, value: =tau_k_WARM}
      - ComponentType: {name: bound, extends: baseVoltageConcDepVariable}
      - ComponentType: {name: pump, extends: concentrationModel}
        children:
          - Constant: {name: gain, value: =gain_ca mol_per_m_per_A_per_s}
  format_version: 1
