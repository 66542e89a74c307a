: Each current tries some of NMODL's statements.
NEURON {
    SUFFIX statements
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    USEION ca READ cai
    NONSPECIFIC_CURRENT isteep
}
UNITS {
    F = (faraday) (kilocoulombs)
    R = (k-mole) (joule/degC)
}
CONSTANT { slope = 7.123456789 (mV) }
PARAMETER {
    gna = 120 (pS/um2)
    gk = 0 (mho/cm2)
    half = -40.123456789 (mV)
    huge = 100000000000
    least = 0.4 (ms)
    share = 0.7
    h0 = 0.25
    celsius = 37 (degC)
    ek = -90 (mV)
}
ASSIGNED { v ena ina ik isteep cai phi minf mtau now }
STATE { m h n START 0.5 s }

INCLUDE "statements.inc"

INITIAL {
    phi = 2.5^((celsius - 22 (degC))/10 (degC))
    rates(v)
    m = minf
}
BREAKPOINT {
    ina = (1e-4)*phi*gna*m*m*(share*h + 1 - share)*(v - ena)
    SOLVE gating METHOD cnexp
    if (cai < 0.001) { ik = gk*n*now*cai/0.001*(v - ek) } else { ik = gk*n*now*(v - ek) }
    isteep = 0.001*s*(v + 5)
COMMENT
    ina = 0 ENDCOMMENT
    ina = 1
    : ENDCOMMENT
ENDCOMMENT ina = 2
}
DERIVATIVE gating {
    rates(v)
    m' = (minf - m)/mtau
    mtau = 2^3^2/128*mtau - 2*-3^2/9 ? the line above has used the earlier value
    h' = (1 - minf - h)/mtau
    v = v + 10
    now = boltz(v, -30)
    n' = phi*(exp(F*v/(R*(celsius + 273.15)))*(1 - n) - 1/4*n)
    s' = (exp((v - 20)/0.02)/(1 + exp((v - 20)/0.02)) - s)/3
}
PROCEDURE rates(v) {
    TABLE minf, mtau DEPEND celsius FROM -150 TO 150 WITH 30
    v = v - 3
    minf = boltz(v, half)
    if (v < -50) { mtau = 1e-11*huge } if (v >= -50) { mtau = 2*minf/phi }
    if (mtau < least) { mtau = least }
}
