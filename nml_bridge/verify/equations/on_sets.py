"""The check of equations for models with sets: the same check as without, on their generic members."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from nml_bridge.equivalence.recorded import shared_columns
from nml_bridge.equivalence.sets.comparison import Finding, MemberModels, Verdict, compare_on_sets
from nml_bridge.equivalence.sets.correspondence import Correspondence
from nml_bridge.equivalence.sets.generic_member import AT_PRE
from nml_bridge.equivalence.sets.inference import infer_correspondence, with_inputs_in_cells
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.verify import findings
from nml_bridge.verify.equations.check import Excuses, compare_equations
from nml_bridge.verify.equations.external_inputs import external_inputs_of
from nml_bridge.verify.equations.pairing import Pairing
from nml_bridge.verify.findings import EquationResult, worst

_Results = list[EquationResult]
_VERDICTS: dict[Verdict, findings.Verdict] = {
    "equal": "agree",
    "different": "differ",
    "undecided": "undecided",
}


def compare_models_with_sets(
    whole: Pairing,
    pair: Callable[[FlatModel, FlatModel, Mapping[str, str]], Pairing],
    tolerance: float,
    excused: Excuses | None,
) -> _Results:
    """`pair` completes the known pairs of two models without sets. What it finds is added to `whole`."""
    correspondence = whole.members or infer_correspondence(whole.a, whole.b, whole.names, tolerance)
    first = replace(whole, names=dict(whole.names), notes=[], members=correspondence)
    results = _compare_members(first, pair, tolerance, excused)
    if _verdict(results) != "agree" and (joined := with_inputs_in_cells(correspondence)):
        second = replace(whole, names=dict(whole.names), notes=[], members=joined)
        if _verdict(other := _compare_members(second, pair, tolerance, excused)) != "differ":
            first, results = second, other
    whole.names, whole.members = first.names, first.members
    whole.notes += first.notes
    return results


def _verdict(results: _Results) -> findings.Verdict:
    return worst(result.verdict for result in results) if results else "agree"


def _compare_members(
    whole: Pairing,
    pair: Callable[[FlatModel, FlatModel, Mapping[str, str]], Pairing],
    tolerance: float,
    excused: Excuses | None,
) -> _Results:
    a, b, given, correspondence = whole.a, whole.b, dict(whole.names), whole.members
    assert correspondence
    if excused is not None:
        excused = {(kind, name + end) for kind, name in excused for end in ("", AT_PRE)}

    def compare(members: MemberModels) -> tuple[Verdict, _Results]:
        first, second = members.a, members.b
        known = {x: y for x, y in given.items() if x in first.derived and y in second.derived}
        known |= dict(reversed(members.names)) | {name: name for name in members.free}
        pairing = pair(first, second, known)
        pairing.tabulated.update(members.free)
        results = compare_equations(pairing, tolerance, excused)
        verdict = _verdict(results)
        learnt = {x: y for x, y in pairing.names.items() if x in a.equations and y in b.equations}
        whole.names = learnt | whole.names
        if verdict == "agree" or members.place or not members.free:
            correspondence.names.update(learnt.items())
            whole.notes += pairing.notes
        return next(ours for ours, theirs in _VERDICTS.items() if theirs == verdict), results

    found = compare_on_sets(
        correspondence, compare, tolerance, {*external_inputs_of(a), *external_inputs_of(b)}
    )
    results = [result for finding in found for result in _results_of(finding, correspondence)]
    if all(result.verdict == "agree" for result in results):
        results.append(EquationResult("the members and their tables", "agree", "table"))
    return list(dict.fromkeys([*results, *_recorded_members(correspondence)]))


def _results_of(finding: Finding[_Results], correspondence: Correspondence) -> Iterator[EquationResult]:
    own = [EquationResult(finding.subject, _VERDICTS[finding.verdict], "table", finding.text)]
    for result in own if finding.result is None else finding.result:
        if finding.result is not None and finding.text and result.verdict != "agree":
            result = replace(result, detail=f"in {finding.text}, {result.detail}")
        if result.verdict == "differ" and not (finding.is_certain and correspondence.is_certain):
            detail = f"their members may correspond in another way; but {result.detail}"
            result = EquationResult(result.subject, "undecided", "", detail)
        yield result


def _recorded_members(correspondence: Correspondence) -> Iterator[EquationResult]:
    """A column of one id must record the same member in both."""
    a, b = correspondence.a, correspondence.b
    for name, other in shared_columns(a, b):
        partner = correspondence.partner_of(name) if "@" in name and "@" in other else None
        if partner and _member(b, partner) != _member(b, other):
            yield EquationResult(
                f"the column that records {name}", "differ", "table", f"the other records {other}"
            )


def _member(model: FlatModel, name: str) -> object:
    return variable_of(name), model.layout.member(model.set_of(name) or "", name.partition("@")[2])
