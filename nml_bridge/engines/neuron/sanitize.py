"""Letting only names, numbers and formulas that we have printed ourselves reach the exporter.

The exporter pastes a file's ids, weights, notes and formulas into Python, hoc and NMODL, and escapes nothing.

>>> sanitize(Element("pulseGenerator", {"id": "step", "amplitude": "1 nA", "metaid": "any text"})).attributes
{'id': 'step', 'amplitude': '1 nA'}
"""

from __future__ import annotations

import re

from nml_bridge.engines.neuron.sections import CABLE
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.dynamics.definition import formula
from nml_bridge.formats.lems.portability.names import NMODL_KEYWORDS
from nml_bridge.formats.lems.printing import portable_text, to_lems_text
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name, names, substitute

_WORD = r"[A-Za-z0-9_]+"
_QUANTITY = rf"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)? *(?:{_WORD})?"
_PATH = r"[A-Za-z0-9_./:\[\]*]*"
_SELECTION = rf"{_PATH}(?:\[{_WORD}='{_WORD}'\]{_PATH})?"
_FORMS = {
    **dict.fromkeys(("id", "name", "ion", "species", "symbol", "type", "tag"), _WORD),
    **{"weight": _QUANTITY, "select": _SELECTION, "metric": "Path Length from root"},
}
_FOR_PEOPLE = ("description", "metaid")
# hoc assigns to it in the cell's template, where most names are taken.
_DISTANCE = "p"


def sanitize(item: Element, in_type: bool = False) -> Element:
    """Return a copy without prose. What is neither a name, a path, a number nor a formula is refused."""
    attributes = {
        name: _sanitize_attribute(item, name, in_type)
        for name, text in item.attributes.items()
        if name not in _FOR_PEOPLE and (name != "neuroLexId" or text == CABLE)
    }
    for word in (item.tag, *attributes):
        _check(item, "a name", word, _WORD)
    children = (sanitize(child, in_type or item.tag == "ComponentType") for child in item.children)
    return Element(item.tag, attributes, tuple(children), where=item.where)


def _sanitize_attribute(item: Element, attribute: str, in_type: bool) -> str:
    if (item.tag, attribute) == ("inhomogeneousParameter", "variable"):
        return _DISTANCE
    if (item.tag, attribute) == ("inhomogeneousValue", "value"):
        value = formula(item).expr
        # The exporter puts a factor before it, for some densities without brackets.
        return f"({to_lems_text(substitute(value, dict.fromkeys(names(value), Name(_DISTANCE))))})"
    if in_type and attribute in ("value", "condition", "test") and item.tag not in ("Constant", "Fixed"):
        text = _check(item, attribute, portable_text(formula(item, attribute).expr), "[ -~]+")
        return f"({text})" if item.get("name") == "i" else text  # it puts a sign before a synapse's current
    return _check(item, attribute, item.get(attribute), _FORMS.get(attribute, f"{_QUANTITY}|{_PATH}"))


def _check(item: Element, what: str, text: str, form: str) -> str:
    if not re.fullmatch(form, text) or not NMODL_KEYWORDS.isdisjoint(re.findall(_WORD, text)):
        raise BridgeError(
            f"{what} of <{item.tag}> is {text[:80]!r}, which the export to NEURON would take for code",
            item.where,
            "use letters, digits and _, and none of NMODL's keywords",
        )
    return text
