: A synapse that tires, with a memory in its connection.
NEURON {
    POINT_PROCESS Depressing
    NONSPECIFIC_CURRENT i
}
PARAMETER {
    tau = 4 (ms)
    recovery = 60 (ms)
    use = 0.4
    e = -10 (mV)
}
ASSIGNED { v (mV) i (nA) }
STATE { g (uS) older (uS) }
BREAKPOINT {
    SOLVE decay METHOD cnexp
    i = (g + older/2)*(v - e)/(1 + exp(-v/16))
}
DERIVATIVE decay {
    g' = -g/tau
    older' = -older/(3*tau)
}
NET_RECEIVE(w (uS), left, last (ms)) {
    LOCAL kept
    INITIAL { left = 1 }
    left = 1 - (1 - left)*exp((last - t)/recovery)
    kept = older
    older = g
    state_discontinuity(g, kept + w*use*left)
    left = left*(1 - use)
    last = t
}
