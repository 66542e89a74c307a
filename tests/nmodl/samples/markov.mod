: A kinetic scheme that starts at rest, and carries a GHK current.
NEURON {
    SUFFIX markov
    USEION ca READ cai, cao WRITE ica
}
UNITS {
    F = (faraday) (coulomb)
    R = (k-mole) (joule/degC)
}
PARAMETER { pbar = 2e-5 (cm/s) }
ASSIGNED { v celsius cai cao ica a b }
STATE { c1 c2 o inact }
INITIAL { SOLVE scheme STEADYSTATE sparse }
BREAKPOINT {
    LOCAL u
    SOLVE scheme METHOD sparse
    u = 2*F*v/(1000*R*(celsius + 273.15))
    ica = pbar*o*(2e-3)*F*u*(cai - cao*exp(-u))/(1 - exp(-u))
}
PROCEDURE rates() {
    a = 3*exp(v/25)*3^((celsius - 22)/10)
    b = 0.2*exp(-v/30)
}
KINETIC scheme {
    rates()
    ~ c1 <-> c2 (2*a, b)
    ~ c2 <-> o (a, 2*b)
    ~ o <-> inact (0.5, 0)
    ~ inact <-> c1 (b/10, 0.001)
    CONSERVE c1 + c2 + o + inact = 1
}
