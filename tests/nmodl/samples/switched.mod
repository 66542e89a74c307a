: A pulse of transmitter that a further spike puts off with net_move, on a receptor that a POINTER modulates.
NEURON {
  POINT_PROCESS switched
  NONSPECIFIC_CURRENT i
  POINTER level
  RANGE e
}
PARAMETER { up = 0.9 (/ms) down = 0.2 (/ms) width = 3 (ms) }
ASSIGNED { v (mV) i (nA) e (mV) level released (uS) }
STATE { g (uS) }
INITIAL { g = 0 released = 0 }
BREAKPOINT {
  if (v > 0) { SOLVE decay METHOD cnexp }
  i = (1 + level)*g*(v - e)
}
DERIVATIVE decay { g' = up*released - down*g }
NET_RECEIVE(w (uS), on) {
  if (flag == 1) {
    on = 0
    released = released - w
  } else if (on) {
    net_move(t + width)
  } else {
    on = 1
    released = released + w
    net_send(width, 1)
  }
}
