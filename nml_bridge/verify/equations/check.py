"""Comparing all that two models do or can do: derivatives, initial values, results and events."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

from nml_bridge.equivalence.comparison import IN_SECOND, Sides
from nml_bridge.equivalence.formulas.outcome import Outcome
from nml_bridge.errors import Notice, listed
from nml_bridge.model.expr import Expr, Name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Described
from nml_bridge.verify.equations.explaining import (
    Places,
    differing_parameters,
    event_text,
    parameter_text,
    parts_text,
)
from nml_bridge.verify.equations.pairing import Pairing
from nml_bridge.verify.equations.results import pair_results
from nml_bridge.verify.findings import NOT_COMPARED, EquationCheck, EquationResult, worst

# Numbers that were copied with six digits, with room for an exponential to magnify the last.
WRITTEN_TOLERANCE = 1e-4
_MOST_EXPLAINED = 8

Excuses = Collection[tuple[str, str]]  # the kind and name of each difference to pass over


def compare_equations(
    pairing: Pairing, tolerance: float, excused: Excuses | None = None
) -> list[EquationResult]:
    """Compare two paired models without sets, and return a result for each equation.

    `excused` is given for a translation, which may also keep states of its own that nothing reads. The
    results that are paired on the way are added to the pairing's names.
    """
    return list(_Comparer(pairing, tolerance, excused).results())


def summarise(
    title: str, results: Sequence[EquationResult], pairing: Pairing, tolerance: float
) -> EquationCheck:
    """Make one check of the results, with the worst verdict and a sentence on what decided it."""
    verdict = worst(result.verdict for result in results)
    deciding = [result for result in results if result.verdict == verdict]
    if not deciding:
        summary = "there are no equations to compare"
    elif verdict == "agree":
        counts = Counter(result.method for result in results)
        ways = {
            "symbolic": "symbolically",
            "sampled": "at sample points in every branch",
            "table": "value by value",
        }
        summary = "the same: " + ", ".join(f"{counts[m]} {way}" for m, way in ways.items() if counts[m])
    else:
        first, others = deciding[0], list(dict.fromkeys(result.subject for result in deciding[1:]))
        summary = f"{first.subject} {'differs' if verdict == 'differ' else 'is undecided'}: {first.detail}"
        if others:
            summary += f"; likewise {listed(others, 3)}"
    parameters = differing_parameters(pairing.a, pairing.b, tolerance) if verdict != "agree" else ()
    return EquationCheck(title, verdict, summary, tuple(results), tuple(parameters))


def _item(model: FlatModel, name: str) -> Described:
    return model.derived.get(name) or model.states.get(name) or model.parameters.get(name) or model


class _Comparer:
    """Turns the outcomes of a comparison into results. `alone` has each model's states without a partner."""

    def __init__(self, pairing: Pairing, tolerance: float, excused: Excuses | None) -> None:
        self.pairing, self.is_translation, self.excused = pairing, excused is not None, excused or ()
        self.outputs = pair_results(pairing, tolerance)
        self.comparison = comparison = pairing.comparison(tolerance, self.outputs.events)
        pairing.names |= {
            x: y for x, y in self.outputs.values if x in pairing.a.derived and x not in pairing.names
        }
        paired = set(comparison.states.values())
        self.alone = (
            [name for name in pairing.a.states if name not in comparison.states],
            [name for name in pairing.b.states if name not in paired],
        )
        self.explained = 0

    def results(self) -> Iterator[EquationResult]:
        comparison = self.comparison
        a, b = comparison.a, comparison.b
        for name, other in comparison.states.items():
            ours, theirs = a.states[name], b.states[other]
            yield self.equation(f"d{name}/dt", ours.derivative, theirs.derivative, (ours, theirs))
        for name, other in self.outputs.values:
            subject = name if name in a.derived else f"the column that records {name}"
            yield self.equation(subject, Name(name), Name(other), (_item(a, name), _item(b, other)))
        yield from self.initial_values()
        yield from self.events()
        yield from self.external_inputs()
        yield from self.unpaired()

    def equation(self, subject: str, x: Expr, y: Expr, places: Places) -> EquationResult:
        outcome = self.comparison.outcome(x, y)
        # Where each state has its own initial value, it does not matter that some have no partner.
        is_certain = (
            outcome.verdict == "different"
            and bool(self.unpaired_variables(outcome))
            and (self.comparison.at_start(x, y).verdict == "different")
        )
        return self.result(subject, outcome, partial(self.parts, outcome, x, y, places), is_certain)

    def parts(self, outcome: Outcome, x: Expr, y: Expr, places: Places, sides: Sides | None = None) -> str:
        return parts_text(
            self.comparison, outcome.parts or self.comparison.smallest_parts(x, y, sides), places
        )

    def unpaired_variables(self, outcome: Outcome) -> list[str]:
        """List the variables behind an outcome that only one of the models has."""
        second = [name.removesuffix(IN_SECOND) for name in outcome.variables if name.endswith(IN_SECOND)]
        return sorted([*outcome.variables.intersection(self.alone[0]), *second])

    def result(
        self, subject: str, outcome: Outcome, explain: Callable[[], str], is_certain: bool = False
    ) -> EquationResult:
        """Word an outcome.

        A difference that may be due to the pairing is undecided, unless it `is_certain`.
        """
        if outcome.verdict == "equal":
            return EquationResult(subject, "agree", outcome.method)
        if outcome.verdict == "undecided":
            return EquationResult(subject, "undecided", "", outcome.detail)
        if (unpaired := self.unpaired_variables(outcome)) and not is_certain:
            return EquationResult(
                subject, "undecided", "", f"it depends on {listed(unpaired)}, which only one has"
            )
        self.explained += 1
        parts = explain() if self.explained <= _MOST_EXPLAINED else ""
        detail = f"{parts}, which gives {outcome.detail}" if parts else f"it is {outcome.detail}"
        for side, label in enumerate(self.pairing.labels):
            for name in self.pairing.lone[side]:
                if outcome.variables & {name, f"{name} of {side}"}:
                    detail = f"only {label} depends on '{name}': {detail.replace(f'{name} of {side}', name)}"
        if self.pairing.caveat:
            return EquationResult(subject, "undecided", "", f"{self.pairing.caveat}; but {detail}")
        return EquationResult(subject, "differ", "sampled", detail)

    def initial_values(self) -> Iterator[EquationResult]:
        comparison, methods = self.comparison, set()
        for name, other in comparison.states.items():
            # A steady state is often copied as a number.
            outcome = comparison.initial(name, WRITTEN_TOLERANCE)
            methods.add(outcome.method if outcome.verdict == "equal" else "")
            if outcome.verdict != "equal":
                places = comparison.a.states[name], comparison.b.states[other]
                explain = partial(
                    self.parts, outcome, Name(name), Name(other), places, comparison.start_sides
                )
                yield self.result(f"the initial value of {name}", outcome, explain)
        if methods and "" not in methods:
            yield EquationResult("the initial values", "agree", min(methods))

    def events(self) -> Iterator[EquationResult]:
        """Compare the events.

        A step can take a concentration below zero, so it counts whether an event then puts it back.
        """
        comparison, methods = self.comparison, {"symbolic"}
        if not (comparison.a.events or comparison.b.events):
            return
        if not self.is_translation:
            comparison = self.pairing.comparison(comparison.tolerance, self.outputs.events, physical=False)
        for name, subject, outcome in comparison.event_outcomes():
            if ("event", name) in self.excused:
                continue
            methods.add(outcome.method if outcome.verdict == "equal" else "")
            if outcome.verdict != "equal":
                yield self.result(subject, outcome, partial(event_text, comparison, name))
        if "" not in methods:
            yield EquationResult("the events", "agree", min(methods))

    def external_inputs(self) -> Iterator[EquationResult]:
        """Compare the values of the external inputs, which are free in the equations but fixed in a run."""
        a, b = self.pairing.a, self.pairing.b
        for name, other in self.pairing.names.items():
            if name in a.parameters and other in b.parameters and name not in self.pairing.tabulated:
                x, y = a.parameters[name].coherent, b.parameters[other].coherent
                if not math.isclose(x, y, rel_tol=min(self.comparison.tolerance, 1e-5)):
                    yield EquationResult(
                        f"the value of {name}", "differ", "table", parameter_text(a, name, b, other)
                    )

    def unpaired(self) -> Iterator[EquationResult]:
        for side, label in enumerate(self.pairing.labels):
            for name in self.alone[side]:
                if not (self.is_translation and (side or ("missing", name) in self.excused)):
                    yield EquationResult(f"the state {name}", "undecided", "", f"only {label} has it")
            named = [name for name in self.outputs.unpaired[side] if not (self.is_translation and side)]
            for name in named:
                if name in self.outputs.may_hide_difference and not self.is_translation:
                    yield EquationResult(f"the result {name}", "undecided", "", f"only {label} has it")
            if named:
                self.pairing.notes.append(
                    Notice(f"not compared, since only {label} gives it: {listed(named, 12)}", NOT_COMPARED)
                )
