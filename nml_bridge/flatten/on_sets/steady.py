"""The steady state of a kinetic scheme as formulas, by the Grassmann-Taksar-Heyman (GTH) algorithm.

States are removed one by one, and what entered a removed state is passed on to where it would have gone.
Nothing is subtracted, so no digits are lost however stiff the scheme is.

This works only for the transition rates of a closed scheme. The general equations of NMODL need the Gaussian
elimination of `formats/nmodl/linear.py`, which cannot serve here: it subtracts, and it picks its pivots by
numbers, whereas these formulas must hold for every member of a set.

>>> from nml_bridge.model.expr import Name
>>> from nml_bridge.model.printing import to_text
>>> rates = {("c", "o"): Name("alpha"), ("o", "c"): Name("beta")}
>>> to_text(steady_occupancies(["c", "o"], rates, lambda name, expr, is_rate: expr)["o"])
'alpha/beta/(1 + alpha/beta)'
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from nml_bridge.model.expr import ONE, ZERO, Expr, add, div, mul, total


def steady_occupancies(
    states: Sequence[str], rates: Mapping[tuple[str, str], Expr], named: Callable[[str, Expr, bool], Expr]
) -> dict[str, Expr] | None:
    """Return each state's steady occupancy, or None if the scheme has more than one steady state.

    `rates` are keyed by (source, target). `named(name, expr, is_rate)` may make a variable of an intermediate
    result, which is either a rate or dimensionless, and returns what stands for it.
    """
    flows = {pair: rate for pair, rate in rates.items() if rate != ZERO and pair[0] != pair[1]}
    remaining, removed = list(states), []
    while len(remaining) > 1:
        leaving = [state for state in remaining if any(source == state for source, _ in flows)]
        if not leaving:
            return None
        state = min(reversed(leaving), key=lambda candidate: sum(candidate in pair for pair in flows))
        into = {source: flows.pop((source, state)) for source in remaining if (source, state) in flows}
        out = {target: flows.pop((state, target)) for target in remaining if (state, target) in flows}
        loss = total(list(out.values()))
        loss = named(f"leaving_{state}", loss, True) if len(out) > 1 else loss
        for source, gain in into.items():
            for target, rate in out.items():
                if source != target:
                    detour = add(flows.get((source, target), ZERO), div(mul(gain, rate), loss))
                    flows[source, target] = named(f"via_{state}_{source}_{target}", detour, True)
        remaining.remove(state)
        removed.append((state, into, loss))
    weights = {remaining[0]: ONE}
    for state, into, loss in reversed(removed):
        gains = total([mul(weights[source], gain) for source, gain in into.items()])
        weights[state] = named(f"odds_{state}", div(gains, loss), False)
    whole = named("odds", total([weights[state] for state in states]), False)
    return {state: div(weights[state], whole) for state in states}
