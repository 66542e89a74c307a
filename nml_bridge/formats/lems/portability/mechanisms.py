"""What goes wrong when the exporter makes one NMODL mechanism of a component and its children."""

from __future__ import annotations

import re
from collections.abc import Iterator

from nml_bridge.errors import listed
from nml_bridge.formats.lems.dimensioning import CALIBRATED
from nml_bridge.formats.lems.portability.names import DIMENSIONS, IN_MEMBRANE, NO_STATES, unusable_names
from nml_bridge.formats.lems.printing import LINE_BREAK
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.model.element import Element
from nml_bridge.model.units import NONE

_LONGEST_LINE = 511
_NUMBERS = ("Parameter", "DerivedParameter", "Constant")
_VARIABLES = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")
# What NEURON gives to each kind of component. The first base type that fits counts.
_SUPPLIED = {
    "baseIonChannel": {"v", "temperature", "caConc", "vShift"},
    "concentrationModel": {"surfaceArea", "initialConcentration", "initialExtConcentration", "iCa", "iCa2"},
    "baseSynapse": {"v", "temperature"},
    "Component": {"v"},
}
_COMPARISON = re.compile(r"\.(?:lt|leq|gt|geq|eq|neq|and|or)\.")


def mechanism_faults(document: Document, component: Element) -> Iterator[str]:
    """Yield each reason why a component would fail as a mechanism, as a phrase to follow its label."""
    kind, parts = document.type_of(component), list(_parts(document, component))
    kinds = list(dict.fromkeys(map(document.type_of, parts)))
    states, derived = (
        [item.get("name") for item in kind.block("Dynamics").all(*tags)]
        for tags in (_VARIABLES[:1], _VARIABLES[1:])
    )
    if names := unusable_names(kind.declared(*_NUMBERS), derived, states, kind.is_a(*IN_MEMBRANE)):
        yield f"has a variable whose name NEURON keeps for itself: {listed(names)}"
    unsupported = [
        f"{item.get('name')} ({item.get('dimension')})"
        for part in kinds
        for item in _declarations(part)
        if _has_unsupported_dimension(document, part, item)
    ]
    if unsupported:
        yield f"has a dimension that the exporter lacks or scales wrongly: {listed(unsupported)}"
    supplied = next(names for base, names in _SUPPLIED.items() if kind.is_a(base))
    supplied = supplied | {item.get("name") for part in kinds for item in _declarations(part)}
    for part in kinds:
        dynamics = part.block("Dynamics")
        texts = [text for item in dynamics.walk() for text in _formulas(item)]
        used = set(re.findall(r"\w+", " ".join(texts)))
        if missing := sorted((used & part.declared("Requirement").keys()) - supplied):
            yield f"needs {listed(missing)}, which NEURON does not give to this kind of component"
        if dynamics.first("KineticScheme") and not kind.is_a("ionChannelKS"):
            yield "holds a kinetic scheme, which the exporter knows only in an <ionChannelKS>"
        yield from _formula_faults(dynamics, texts)
    yield from _transition_faults(parts)
    if kind.is_a("baseIonChannel"):
        dynamics = kind.block("Dynamics")
        starts = (item.get("value") for start in dynamics.all("OnStart") for item in start.children)
        if early := sorted(set(derived).intersection(re.findall(r"\w+", " ".join(starts)))):
            yield f"starts from {listed(early)}, which NEURON has not yet worked out in a channel"
    if kind.is_a("baseSynapse"):
        yield from _synapse_faults(kind)


def _parts(document: Document, item: Element) -> Iterator[Element]:
    """Yield a component, its children and the components that it refers to, at any depth."""
    yield item
    referred = (item.get(name) for name in document.type_of(item).declared("ComponentReference"))
    for part in (*item.children, *(document.components[n] for n in referred if n in document.components)):
        if part.tag not in DESCRIPTIVE_TAGS and part is not item:
            yield from _parts(document, part)


def _declarations(kind: ComponentType) -> list[Element]:
    return [*kind.declared(*_NUMBERS).values(), *kind.block("Dynamics").all(*_VARIABLES)]


def _has_unsupported_dimension(document: Document, kind: ComponentType, declaration: Element) -> bool:
    dimension = document.types.dimension(declaration.get("dimension")) or NONE
    if dimension in CALIBRATED:
        return declaration.tag in _NUMBERS and CALIBRATED[dimension] not in kind.declared("Constant")
    return dimension not in DIMENSIONS


def _formulas(item: Element) -> list[str]:
    return [item.get(name) for name in ("value", "condition", "test") if item.get(name)]


def _formula_faults(dynamics: Element, texts: list[str]) -> Iterator[str]:
    for pattern, what in ((r"\babs\s*\(", "abs()"), (r"\.or\.", ".or.")):
        if any(re.search(pattern, text) for text in texts):
            yield f"uses {what}, which the exporter does not translate"
    if any(len(line) > _LONGEST_LINE for text in texts for line in text.split(LINE_BREAK)):
        yield f"has a formula that is longer than NMODL's {_LONGEST_LINE} characters"
    for variable in dynamics.all("ConditionalDerivedVariable"):
        if not all(case.get("condition") for case in variable.children[:-1] or variable.children):
            yield f"starts '{variable.get('name')}' with a <Case> that has no condition"
    settable = {
        "v",
        *NO_STATES,
        *(item.get("variable") for item in dynamics.walk() if item.tag == "TimeDerivative"),
    }
    for handler in dynamics.all("OnCondition", "OnEvent"):
        assigned = [item.get("variable") for item in handler.all("StateAssignment")]
        if ("v" in assigned or handler.tag == "OnEvent") and (
            unsettable := [n for n in assigned if n not in settable]
        ):
            yield f"sets {listed(unsettable)} at an event, which NEURON allows only with a <TimeDerivative>"
    for scope in (dynamics, *dynamics.all("Regime")):
        for handler in scope.all("OnCondition"):
            is_watched = scope is not dynamics or any(a.get("variable") == "v" for a in handler.children)
            if re.search(r"\bH\s*\(", handler.get("test")):
                yield "tests for an event with H(), which NEURON may not know there"
            if is_watched and _COMPARISON.findall(handler.get("test")) not in ([".gt."], [".lt."]):
                yield f"resets on '{handler.get('test')[:80]}', and NEURON watches only one .gt. or .lt."


def _synapse_faults(kind: ComponentType) -> Iterator[str]:
    variables = kind.block("Dynamics").all("DerivedVariable", "ConditionalDerivedVariable")
    for variable in variables:
        outermost = variable.get("value")
        while (inner := re.sub(r"\([^()]*\)", "x", outermost)) != outermost:
            outermost = inner
        is_sum = re.search(r"\w\s*(?<!\d[eE])[-+]", outermost)
        if variable.get("name") == "i" and (variable.children or is_sum):
            yield "has a current with cases or a sum without brackets, which the exporter gives a wrong sign"
        if variable.get("select").startswith("peer/") and variable.get("name") not in ("vpeer", "rpeer"):
            yield "reads its peer by another name than vpeer"
    texts = (text for variable in variables for item in variable.walk() for text in _formulas(item))
    has_weight = kind.is_a("gapJunction", "baseGradedSynapse", "doubleSynapse")
    if not has_weight and "weight" in kind.declared("Property") and re.search(r"\bweight\b", " ".join(texts)):
        yield "uses its weight between spikes, and NEURON has it only as a spike arrives"


def _transition_faults(parts: list[Element]) -> Iterator[str]:
    ends = {
        tag: sorted((part.get("from"), part.get("to")) for part in parts if part.tag == tag)
        for tag in ("forwardTransition", "reverseTransition")
    }
    if ends["forwardTransition"] != ends["reverseTransition"]:
        yield "has a transition in one direction only, and the exporter takes them in pairs"
    if any(part.tag == "vHalfTransition" for part in parts):
        yield "has a <vHalfTransition>, which the exporter passes over"
