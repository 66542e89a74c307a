"""What a small current shows of a cell at rest."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from nml_bridge.algebra.dimensions import DimensionError, infer
from nml_bridge.algebra.stimuli import CURRENTS, potentials, unstimulated
from nml_bridge.model.expr import Expr, Name, Op, add, is_op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import State
from nml_bridge.sets.members import at_roots
from nml_bridge.simulate.resting.rest import LAST_STEP, Rest
from nml_bridge.simulate.trace import Array

_MOST_POTENTIALS, _ITERATIONS = 3, 300


class Passive(NamedTuple):
    """Of one potential, in the coherent system.

    `resistance` is the steady change for a small current, once the gates have followed; `current` is that
    current's dimension. `time_constant` is the membrane's slowest, with every other state held at rest.
    """

    name: str
    potential: float
    resistance: float | None
    current: Dimension | None
    time_constant: float | None


def passive_properties(model: FlatModel) -> list[Passive]:
    """Of a cell. A network, or a part without a membrane, has none. Raises if there is no stable rest."""
    found, layout = potentials(model), model.layout
    overs = [model.set_of(name) for name in found]
    cells = sum(
        layout.cells(over) if over and layout.is_spatial(over) else layout.size(over) for over in overs
    )
    if not 0 < cells == len(found) <= _MOST_POTENTIALS:
        return []
    model, currents = unstimulated(model)[0], dict[str, Dimension | None]()
    for name in found:
        model, currents[name] = _with_probe(model, name)
    rest, roots = Rest(model), {root.partition("@")[0]: root for root in at_roots(model)}
    # The finite step has to be there for what is conserved; a second pass takes out its own error.
    solve, results = rest.solver(LAST_STEP, rest.jacobian), []
    for name, current in currents.items():
        place = roots.get(name, name)
        member = (
            layout.member(model.set_of(name) or "", place.partition("@")[2]).number if name in roots else 0
        )
        here, resistance = rest.system.slices[name].start + member, None
        if current:
            push = rest.jacobian[:, rest.system.slices[_probe(name)].start + member].toarray().ravel()
            response = solve(push)
            response = solve(push + rest.mass @ response / LAST_STEP)
            resistance = float(response[here] * np.sign(push[here])) or None
        tau = _time_constant(rest, here)
        results.append(Passive(place, float(rest.x[here]), resistance, current, tau))
    return results


def _probe(potential: str) -> str:
    return f"current into {potential}"


def _with_probe(model: FlatModel, potential: str) -> tuple[FlatModel, Dimension | None]:
    """A state that stays zero is added to a current in the derivative, so that the Jacobian has the response.

    That current is the cable's; or else a whole one; or else a density. Its dimension is returned too.
    """
    terms = list(_terms(model, potential, model.states[potential].derivative))
    found = [term for term in terms if is_op(term.expr, AXIAL)]
    found += (term for kind in CURRENTS for term in terms if term.dimension == kind)
    if not found:
        return model, None
    owner, current, dimension = found[0]

    def probed(expr: Expr) -> Expr:
        if expr is current:
            return add(expr, Name(_probe(potential)))
        return Op(expr.op, tuple(map(probed, expr.args))) if isinstance(expr, Op) else expr

    states, derived = (
        {**model.states, _probe(potential): State(over=model.set_of(potential))},
        dict(model.derived),
    )
    if owner in derived:
        derived[owner] = replace(derived[owner], expression=probed(derived[owner].expression))
    else:
        states[owner] = replace(states[owner], derivative=probed(states[owner].derivative))
    return replace(model, states=states, derived=derived), dimension


class _Term(NamedTuple):
    owner: str
    expr: Expr
    dimension: Dimension | None


def _terms(model: FlatModel, owner: str, expr: Expr) -> Iterator[_Term]:
    """The sums and terms of which an expression is a constant multiple, outermost first."""
    dimension = None
    with suppress(DimensionError):
        dimension = infer(expr, model.dimension_of)
    yield _Term(owner, expr, dimension)
    if isinstance(expr, Name) and expr.name in model.derived:
        yield from _terms(model, expr.name, model.definitions[expr.name])
    elif isinstance(expr, Op) and expr.op in ("+", "-", "neg", "piecewise", "*", "/"):
        moving = [arg for arg in expr.args[:: 2 if expr.op == "piecewise" else 1] if model.varying_in(arg)]
        if expr.op not in ("*", "/") or (len(moving) == 1 and (expr.op == "*" or moving[0] is expr.args[0])):
            for arg in moving:
                yield from _terms(model, owner, arg)


def _time_constant(rest: Rest, here: int) -> float | None:
    """By inverse iteration on the potentials alone, from a charge at one of them."""
    chosen = np.flatnonzero(rest.is_potential)
    weights = rest.system.is_dynamic[chosen]
    try:
        solve = splu(-rest.jacobian[chosen][:, chosen].tocsc()).solve
    except RuntimeError:  # nothing leaks
        return None
    shape: Array = (chosen == here).astype(float)
    for _ in range(_ITERATIONS):
        following = solve(shape * weights)
        tau = float(following @ shape / (shape @ shape))
        shape = following / np.abs(following).max()
    return tau if tau > 0 else None
