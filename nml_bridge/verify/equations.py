"""Comparing the equations, initial values, events and parameters of two models."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from nml_bridge.algebra.equivalence import Comparison
from nml_bridge.errors import listed
from nml_bridge.model.expr import Expr, Name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE
from nml_bridge.verify.findings import EquationCheck, EquationResult, worst
from nml_bridge.verify.pairing import same_names
from nml_bridge.verify.symbolic import are_identical, written_out
from nml_bridge.verify.terms import differing_terms

# Numbers that were copied with six digits, with room for an exponential to magnify the last.
WRITTEN_TOLERANCE = 1e-4
_MOST_EXPLAINED = 20

Excuses = Collection[tuple[str, str]]  # the kind and name of each difference to pass over


def compare_equations(
    title: str, a: FlatModel, b: FlatModel, names: Mapping[str, str], tolerance: float, excused: Excuses = ()
) -> EquationCheck:
    """`names` pairs states, results and inputs. What depends on an unpaired state is left undecided."""
    results = tuple(_Comparer(a, b, names, tolerance).results(excused))
    verdict = worst(result.verdict for result in results)
    differing = [result for result in results if result.verdict == "differ"]
    parameters = _parameter_differences(a, b, tolerance)
    if differing:
        others = [result.subject for result in differing[1:]]
        summary = f"{differing[0].subject} differs: {differing[0].detail}"
        summary += f"; so do {listed(others)}" * bool(others) + f"; {listed(parameters, 3)}" * bool(
            parameters
        )
    elif verdict == "undecided":
        open_ones = [result.subject for result in results if result.verdict == "undecided"]
        summary = f"cannot compare {listed(open_ones) or 'anything'}, for want of states with matching names"
    else:
        counts = Counter(result.method for result in results)
        ways = {"symbolic": "symbolically", "sampled": "at seeded sample points"}
        summary = "the same: " + ", ".join(f"{counts[m]} {way}" for m, way in ways.items() if counts[m])
    return EquationCheck(title, verdict, summary, results, tuple(parameters))


def _parameter_differences(a: FlatModel, b: FlatModel, tolerance: float) -> list[str]:
    """They are reported, but the equations decide: one name may mean two things, in two units."""
    found = []
    for name, other in same_names(a.parameters, b.parameters).items():
        x, y = a.parameters[name], b.parameters[other]
        is_alike = len({x.dimension or NONE, y.dimension or NONE} - {NONE}) < 2
        if not (is_alike and math.isclose(x.coherent, y.coherent, rel_tol=tolerance)):
            texts = [f"{p.value:.7g} {p.unit or ''}".removesuffix("dimensionless").strip() for p in (x, y)]
            found.append(f"{name} is {texts[0]} against {'' if other == name else f'{other} = '}{texts[1]}")
    return found


class _Comparer:
    def __init__(self, a: FlatModel, b: FlatModel, names: Mapping[str, str], tolerance: float) -> None:
        self.a, self.b = a, b
        self.names = {
            name: other for name, other in names.items() if (name in a.states) == (other in b.states)
        }
        self.comparison = Comparison(a, b, self.names, tolerance, physical=True)
        shared = {name: other for name, other in self.names.items() if name not in a.derived}
        self.symbols = ({name: name for name in shared}, {other: name for name, other in shared.items()})
        self.explained = 0

    def results(self, excused: Excuses) -> Iterator[EquationResult]:
        a, b, states = self.a, self.b, self.comparison.states
        for name, state in a.states.items():
            if name in states:
                yield self.equation(f"d{name}/dt", state.derivative, b.states[states[name]].derivative)
            elif ("missing", name) not in excused:
                yield EquationResult(f"d{name}/dt", "undecided", "", "only the first model has this state")
        for name in (name for name in self.names if name in a.derived):
            yield self.equation(name, Name(name), Name(self.names[name]))
        # A steady state is often copied as a number.
        starts = list(self.comparison.initial_differences(WRITTEN_TOLERANCE))
        for item in starts:
            yield EquationResult(f"the initial value of {item.name}", "differ", "sampled", item.message)
        if states and not starts:
            yield EquationResult("the initial values", "agree", "sampled")
        if a.events or b.events:
            yield from self.events(excused)

    def unpaired(self, side: int, *exprs: Expr) -> list[str]:
        model = (self.a, self.b)[side]
        return sorted(
            {name for expr in exprs for name in model.varying_in(expr)} - {"t", *self.symbols[side]}
        )

    def equation(self, subject: str, x: Expr, y: Expr) -> EquationResult:
        shown = self.comparison.contrast(x, y)
        if shown and (alone := self.unpaired(0, x) + self.unpaired(1, y)):
            return EquationResult(
                subject, "undecided", "", f"it depends on {listed(alone)}, which only one has"
            )
        if shown:
            self.explained += 1
            terms = differing_terms(self.comparison, x, y) if self.explained <= _MOST_EXPLAINED else ""
            return EquationResult(subject, "differ", "sampled", f"{terms} ({shown})" if terms else shown)
        first, second = written_out(self.a, x, self.symbols[0]), written_out(self.b, y, self.symbols[1])
        is_proved = first is not None and second is not None and are_identical(first, second)
        return EquationResult(subject, "agree", "symbolic" if is_proved else "sampled")

    def events(self, excused: Excuses) -> Iterator[EquationResult]:
        found = [
            item for item in self.comparison.event_differences() if (item.kind, item.name) not in excused
        ]
        alone = [
            name
            for side, model in enumerate((self.a, self.b))
            for name in self.unpaired(
                side, *(e for event in model.events.values() for e in event.expressions())
            )
        ]
        if found and alone:
            yield EquationResult(
                "the events", "undecided", "", f"they use {listed(alone)}, which only one has"
            )
        elif found:
            yield from (
                EquationResult(f"the effect of events on {d.name}", "differ", "sampled", d.message)
                for d in found
            )
        else:
            yield EquationResult("the events", "agree", "sampled")
