: Calcium in two shells, with a buffer in each and a pump whose current the pool feels.
NEURON {
  SUFFIX shells
  USEION ca READ cai, ica WRITE cai, ica
}
INDEPENDENT { x FROM 0 TO 1 WITH 1 (um) }
UNITS {
  PI = (pi) (1)
  FARADAY = (faraday) (10000 coulomb)
}
PARAMETER { spread = 0.4 bind = 30 free = 0.2 eject = 0.5 sites = 0.01 }
ASSIGNED { ica (mA/cm2) cai (mM) diam (um) area (um2) share[2] pumped (mA/cm2) counted (mA/cm2) }
STATE { ca[2] (mM) bound[2] (mM) idle loaded }
INITIAL {
  LOCAL outer
  outer = 0.3
  share[0] = outer
  share[1] = 1 - outer
}
BREAKPOINT {
  SOLVE scheme METHOD sparse
  counted = pumped
  ica = pumped
}
INITIAL {
  VERBATIM
  cai = _ion_cai;
  ENDVERBATIM
  FROM j = 0 TO 1 { ca[j] = cai bound[j] = 0 }
  idle = sites
  loaded = 0
  pumped = 0
}
KINETIC scheme {
  COMPARTMENT j, PI*diam*diam/4*share[j] { ca bound }
  COMPARTMENT area/100 { idle loaded }
  ~ ca[0] << (-(ica - counted)*PI*diam/(2*FARADAY))
  ~ ca[0] <-> ca[1] (spread, spread)
  FROM j = 0 TO 1 {
    ~ ca[j] <-> bound[j] (0.3, 0.1)
  }
  ~ ca[0] + idle <-> loaded (bind*area/100, free*area/100)
  ~ loaded <-> idle (eject*area/100, 0)
  pumped = 2*FARADAY*f_flux/(PI*diam)
  CONSERVE idle + loaded = sites*area/100
  cai = ca[0]
}
