TITLE A high-threshold calcium current, and a potassium current that calcium opens

NEURON {
    SUFFIX channels
    USEION ca READ cai, eca WRITE ica
    USEION k READ ek WRITE ik
}

ASSIGNED { v (mV) cai (mM) eca (mV) ek (mV) ica (mA/cm2) ik (mA/cm2) minf zinf }

STATE { m z }

BREAKPOINT {
    SOLVE states METHOD cnexp
    ica = 0.0005*m*m*(v - eca)
    ik = 0.0005*z*z*(v - ek)
}

INITIAL {
    rates()
    m = minf
    z = zinf
}

DERIVATIVE states {
    rates()
    m' = minf - m
    z' = (zinf - z)/5
}

PROCEDURE rates() {
    minf = 1/(1 + exp(-(v + 20)/7))
    zinf = cai/(cai + 0.001)
}
