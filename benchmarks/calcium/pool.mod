TITLE Calcium that fills in proportion to its current, and decays

NEURON {
    SUFFIX pool
    USEION ca READ ica WRITE cai
}

ASSIGNED { ica (mA/cm2) }

STATE { cai (mM) }

BREAKPOINT { SOLVE states METHOD cnexp }

INITIAL { cai = 1e-4 }

DERIVATIVE states { cai' = -0.004*ica - (cai - 1e-4)/80 }
