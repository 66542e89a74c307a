: A shell of calcium with a buffer, and a floor.
NEURON {
    SUFFIX shell
    USEION ca READ ica, cai WRITE cai
}
UNITS { F = (faraday) (coulomb) }
PARAMETER {
    depth = 0.2 (um)
    rest = 1e-4 (mM)
    tau = 15 (ms)
    cai (mM)
}
ASSIGNED { ica (mA/cm2) }
STATE { ca (mM) buffer (mM) bound (mM) }
INITIAL {
    ca = cai
    cai = ca
    buffer = 0.01
}
BREAKPOINT {
    SOLVE flow METHOD sparse
    if (ca < 1e-5) { ca = 1e-5 }
    cai = ca
}
KINETIC flow {
    ~ ca << (-(1e4)*ica/(2*F*depth) + rest/tau)
    ~ ca -> (1/tau)
    cai = ca
    ~ ca + buffer <-> bound (5, 0.1)
}
