"""The fixed parts of a generated Python file: its head, and the lines that run it with SciPy."""

HEAD = '''"""A model's equations, written by nml-bridge. Units are ms, mV, pA, nS, pF, mM, um and K.

`rhs(t, y, p)` gives the derivatives of the STATES. To change a parameter, pass `{**PARAMETERS, name: value}`
as `p`. Run this file to print a trace as CSV. For JAX, import jax.numpy in place of numpy.
"""

import numpy as np'''

AS_FLOATS = '''def as_floats(p):
    """With NumPy's numbers, a division by zero in a branch that is not chosen raises no error."""
    return {name: np.asarray(value, float)[()] for name, value in p.items()}'''

WITHOUT_EVENTS = '''def simulate(p=PARAMETERS, duration=DURATION, step=STEP):
    """Return the times, and a row of values for each state. No step is longer than `step`."""
    from scipy.integrate import solve_ivp

    span, start = (0.0, duration), initial_state(p)
    result = solve_ivp(rhs, span, start, "LSODA", args=(p,), max_step=step, rtol=1e-8, atol=1e-10)
    if not result.success:
        raise RuntimeError(result.message)
    return result.t, result.y'''

WITH_EVENTS = '''def simulate(p=PARAMETERS, duration=DURATION, step=STEP):
    """Return the times, and a row of values for each state. No step is longer than `step`.

    Conditions are tested at the start and after each step. One that still holds fires again after `step`.
    """
    from scipy.integrate import LSODA

    t, y, solver = 0.0, list(initial_state(p)), None
    times, rows, pending, last_fired = [], [], [], {}

    def fire(name):
        for state, value in EVENTS[name]["affect"](t, y, p, before).items():
            y[STATES.index(state)] = value
        for follower, event in EVENTS.items():
            if name in event["after"]:
                delay = event["delay"](t, y, p, before) if event["delay"] else 0.0
                if delay > 0.0:
                    pending.append((t + delay, follower))
                else:
                    fire(follower)

    while True:
        before = list(y)
        fired = [name for time, name in sorted(pending) if time <= t + 1e-9]
        pending[:] = [(time, name) for time, name in pending if time > t + 1e-9]
        for name in fired:
            fire(name)
        for name, event in EVENTS.items():
            is_ready = event["condition"] and t - last_fired.get(name, -np.inf) >= step
            if is_ready and event["condition"](t, y, p, before):
                last_fired[name] = t
                fired.append(name)
                fire(name)
        times.append(t)
        rows.append(list(y))
        if t >= duration - 1e-9:
            return np.array(times), np.array(rows).T
        if fired or solver is None:  # after a jump in the states, the solver must start afresh
            end = min([duration, *(time for time, _ in pending)])
            solver = LSODA(lambda t, y: rhs(t, y, p), t, y, end, max_step=step, rtol=1e-8, atol=1e-10)
        if failure := solver.step():
            raise RuntimeError(failure)
        t, y = solver.t, list(solver.y)'''

MAIN = """if __name__ == "__main__":
    times, values = simulate()
    print(*HEADINGS, sep=",")
    for row in zip(times, *values):
        print(*row, sep=",")"""
