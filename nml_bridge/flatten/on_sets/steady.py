"""The steady state of a kinetic scheme as formulas, by removing one state after another."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from nml_bridge.model.expr import ONE, ZERO, Expr, add, div, mul, total


def steady_occupancies(
    states: Sequence[str], rates: Mapping[tuple[str, str], Expr], named: Callable[[str, Expr, bool], Expr]
) -> dict[str, Expr] | None:
    """None if there is more than one. `named` gives a name to a rate, or else to a plain number.

    What entered a removed state is passed on to where it would have gone. Nothing is subtracted, so no
    digits are lost however stiff the scheme is (Grassmann, Taksar and Heyman's method).
    """
    flows = {pair: rate for pair, rate in rates.items() if rate != ZERO and pair[0] != pair[1]}
    left, removed = list(states), []
    while len(left) > 1:
        leaving = [state for state in left if any(source == state for source, _ in flows)]
        if not leaving:
            return None
        state = min(reversed(leaving), key=lambda candidate: sum(candidate in pair for pair in flows))
        into = {source: flows.pop((source, state)) for source in left if (source, state) in flows}
        out = {target: flows.pop((state, target)) for target in left if (state, target) in flows}
        loss = total(list(out.values()))
        loss = named(f"leaving_{state}", loss, True) if len(out) > 1 else loss
        for source, gain in into.items():
            for target, rate in out.items():
                if source != target:
                    detour = add(flows.get((source, target), ZERO), div(mul(gain, rate), loss))
                    flows[source, target] = named(f"via_{state}_{source}_{target}", detour, True)
        left.remove(state)
        removed.append((state, into, loss))
    weights = {left[0]: ONE}
    for state, into, loss in reversed(removed):
        gains = total([mul(weights[source], gain) for source, gain in into.items()])
        weights[state] = named(f"odds_{state}", div(gains, loss), False)
    whole = named("odds", total([weights[state] for state in states]), False)
    return {state: div(weights[state], whole) for state in states}
