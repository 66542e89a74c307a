: Three ways to step a gate with dt.
DEFINE GATES 2
NEURON {
    SUFFIX stepped
    NONSPECIFIC_CURRENT iloop, iodd
}
CONSTANT { slope = 8 (mV) }
ASSIGNED { v dt celsius iloop iodd phi inf[GATES] tau[GATES] }
STATE { p q w }
LOCAL fraction

INCLUDE "statements.inc"

INITIAL {
    phi = 2.5^((celsius - 22)/10)
    p = 1
    advance()
}
BREAKPOINT {
    SOLVE advance
    iloop = 0.002*(p^2*q*(v + 20))
    iodd = 0.001*w^1.5*(v - 10) + 0.003*w^1.5*p*(v - 10)
}
PROCEDURE advance() {
    LOCAL a, b
    FROM i = 0 TO GATES - 1 {
        inf[i] = boltz(v, -60 + 30*(i + 1)/4)
        if (i == 0) { tau[i] = 2 } else { tau[i] = 9 }
    }
    fraction = 1 - exp(-dt*phi/tau[0])
    p = p + fraction*(inf[0] - p)
    q = 1 - inf[1] + (q - (1 - inf[1]))*exp(-dt/tau[1])
    a = 0.2*exp(v/30)
    b = 0.1
    w = (w + dt*a)/(1 + dt*(a + b))
    VERBATIM
    /* nothing more */ return 0;
    ENDVERBATIM
}
