"""Putting definitions in an order in which each follows what it uses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Expr, names


class CircularDefinitionError(BridgeError):
    """Definitions use each other in a `cycle`, whose first name is repeated at its end."""

    cycle: tuple[str, ...] = ()


def dependency_order(definitions: Mapping[str, Expr], roots: Iterable[str] | None = None) -> list[str]:
    """Sort the definitions that `roots` need (all, by default) so that each follows what it uses.

    This is a depth-first topological sort without recursion. It keeps the given order as far as possible.
    """
    done: dict[str, None] = {}
    for root in definitions if roots is None else roots:
        if root in done or root not in definitions:
            continue
        trail = {root: iter(names(definitions[root]))}
        while trail:
            current = next(reversed(trail))
            needed = next((n for n in trail[current] if n in definitions and n not in done), None)
            if needed is None:
                done[trail.popitem()[0]] = None
            elif needed in trail:
                cycle = (*list(trail)[list(trail).index(needed) :], needed)
                error = CircularDefinitionError("circular definition: " + " -> ".join(cycle))
                error.cycle = cycle
                raise error
            else:
                trail[needed] = iter(names(definitions[needed]))
    return list(done)
