FUNCTION boltz(v (mV), middle (mV)) {
    boltz = 1/(1 + exp((middle - v)/slope))
}
