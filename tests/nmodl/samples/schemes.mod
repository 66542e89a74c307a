: A scheme with weights and a temperature factor, and one that another drives.
NEURON {
    SUFFIX schemes
    USEION k READ ek WRITE ik
    USEION ca READ cai
    NONSPECIFIC_CURRENT i
}
PARAMETER { gbar = 0.01 (S/cm2) }
ASSIGNED { v celsius ek ik i cai a b }
STATE { kc ko1 ko2 free bound shut wide }
INITIAL {
    rates()
    SOLVE split
    free = 1
}
BREAKPOINT {
    SOLVE all METHOD sparse
    ik = gbar*2^((celsius - 20)/10)*(ko1 + 0.3*ko2)*(v - ek)
    i = gbar*wide*(v + 30)
}
PROCEDURE rates() {
    a = 3*exp(v/25)*3^((celsius - 22)/10)
    b = 0.2*exp(-v/30)
}
KINETIC all {
    rates()
    ~ kc <-> ko1 (a, b)
    a = 0.05
    ~ ko1 <-> ko2 (a, 0.2)
    ~ free + 2cai <-> bound (1e4, 0.02)
    ~ shut <-> wide (bound^2, b)
    CONSERVE wide + shut = 1
}
LINEAR split {
    ~ kc*a - ko1*b = 0
    ~ ko1 = 4*ko2
    ~ kc + ko1 + ko2 = 1
}
