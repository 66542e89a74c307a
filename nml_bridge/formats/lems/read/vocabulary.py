"""The attributes and tags that jLEMS reads in a definition. It ignores others; so do we, with a notice."""

from __future__ import annotations

from nml_bridge.errors import did_you_mean
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.model.element import Element

_VARIABLES = "StateVariable DerivedVariable ConditionalDerivedVariable TimeDerivative"
_ACTIONS = "StateAssignment EventOut Transition"
# jLEMS builds instances from these, and we do not.
UNSUPPORTED_STRUCTURE = (
    *("CoInstantiate", "Choose", "If", "Apply", "Gather", "GatherPairs"),
    *("PairsEventConnection", "PairFilter", "IncludePair"),
)
_CONNECTIONS = " ".join(("With ForEach EventConnection Tunnel", *UNSUPPORTED_STRUCTURE))
_REFERENCE = "type root isAny local required defaultComponent"
# By tag: its attributes, and the tags that it may hold.
_VOCABULARY = {
    "Dimension": ("m l t i k n j", ""),
    "Unit": ("symbol power scale offset", ""),
    "ComponentType": (
        "extends standalone",
        "Parameter IndexParameter DerivedParameter Constant Property Fixed Text Path PathParameter Link"
        " Exposure Requirement ComponentRequirement InstanceRequirement ComponentReference"
        " ComponentTypeReference Child Children Attachments Collection PairCollection EventPort Dynamics"
        " Structure Simulation Geometry Location",
    ),
    **dict.fromkeys(("Parameter", "IndexParameter", "Text", "Path", "Exposure", "Requirement"), ("", "")),
    **dict.fromkeys(("Child", "Attachments", "InstanceRequirement"), ("type", "")),
    **dict.fromkeys(("Link", "ComponentReference"), (_REFERENCE, "")),
    "Children": ("type min max", ""),
    "DerivedParameter": ("value select", ""),
    "Constant": ("value symbol", ""),
    "Property": ("defaultValue", ""),
    "Fixed": ("parameter value", ""),
    "EventPort": ("direction", ""),
    "Dynamics": ("simultaneous", f"{_VARIABLES} Super OnStart OnCondition OnEvent Regime KineticScheme"),
    "Regime": ("initial b_initial", f"{_VARIABLES} OnStart OnEntry OnCondition OnEvent RequiredVar"),
    "StateVariable": ("exposure", ""),
    "DerivedVariable": ("exposure value select reduce required", ""),
    "ConditionalDerivedVariable": ("exposure required", "Case"),
    "Case": ("condition value", ""),
    **dict.fromkeys(("TimeDerivative", "StateAssignment"), ("variable value", "")),
    "OnStart": ("", "StateAssignment EventOut"),
    "OnEntry": ("", _ACTIONS),
    "OnCondition": ("test", _ACTIONS),
    "OnEvent": ("port", _ACTIONS),
    "EventOut": ("port", ""),
    "Transition": ("regime", ""),
    "KineticScheme": (
        "nodes stateVariable edges edgeSource edgeTarget forwardRate reverseRate dependency step",
        "",
    ),
    "Structure": ("", f"ChildInstance MultiInstantiate {_CONNECTIONS}"),
    "ChildInstance": ("component", ""),
    "MultiInstantiate": ("number component componentType", "Assign"),
    "ForEach": ("instances as", _CONNECTIONS),
    "With": ("instance list index as", ""),
    "EventConnection": ("from to delay receiver receiverContainer sourcePort targetPort", "Assign"),
    "Tunnel": ("endA endB componentA componentB", "Assign"),
    "Assign": ("property value exposeAs", ""),
}
_HARMLESS_ATTRIBUTES = ("name", "id", "metaid", "description", "dimension")
# jNeuroML's own writer, as in its import of SBML, leaves a <ParseTree/> beside each expression.
_HARMLESS_TAGS = ("notes", "annotation", "About", "Meta", "ParseTree")


def note_unread(item: Element, notices: Notices) -> None:
    """Add a notice for each attribute and child, at any depth of a definition, that has no effect."""
    attributes, tags = (words.split() for words in _VOCABULARY[item.tag])
    for name, value in item.attributes.items():
        is_implied = (name, value) in (("exposure", item.get("name")), ("indexVariable", "index"))
        if name not in (*attributes, *_HARMLESS_ATTRIBUTES) and not is_implied:
            text = f"the attribute '{name}' of {item.label} has no effect, here or in jNeuroML"
            notices.add(item.where, text, did_you_mean(name, attributes, 0.5) or "remove it")
    for child in item.children:
        if child.tag not in (*tags, *_HARMLESS_TAGS):
            text = f"<{child.tag}> in {item.label} has no effect, here or in jNeuroML"
            hint = "" if child.tag in _VOCABULARY else did_you_mean(child.tag, tags)
            notices.add(child.where, text, hint or "move or remove it")
        elif child.tag in _VOCABULARY:
            note_unread(child, notices)
