"""Writing kinetic schemes as LEMS <KineticScheme>s, which jLEMS advances stably at any step."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from nml_bridge.algebra.schemes import Scheme, find_schemes
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.write.component_type import EmittedType, Interface, Selection, emit_type
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.units import PER_TIME, Dimension
from nml_bridge.model.variables import Derived, Symbol

OCCUPANCY = "occupancy"


@dataclass(frozen=True)
class SchemeLayout:
    """A scheme whose states and transitions are children of the model's component.

    `name` starts the names of its types and lists, `ids` holds each state's id, and `start` its first value.
    """

    scheme: Scheme
    name: str
    dimension: Dimension
    ids: Mapping[str, str]
    start: Mapping[str, float]

    @property
    def selections(self) -> dict[str, Selection]:
        return {
            state: Selection(f"{self.name}_states[label='{label}']/q", self.dimension, "add")
            for state, label in self.ids.items()
        }

    @property
    def lists(self) -> list[Element]:
        kinds = (f"{self.name}_state", f"{self.name}_transition")
        return [element("Children", name=f"{kind}s", type=kind) for kind in kinds]

    @property
    def declaration(self) -> Element:
        return element(
            "KineticScheme",
            name=self.name,
            nodes=f"{self.name}_states",
            stateVariable=OCCUPANCY,
            edges=f"{self.name}_transitions",
            edgeSource="from",
            edgeTarget="to",
            forwardRate="rf",
            reverseRate="rr",
        )

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Yield each pair of states that has a transition in either direction, once."""
        states, rates = self.scheme.states, self.scheme.rates
        for index, a in enumerate(states):
            yield from ((a, b) for b in states[index + 1 :] if (a, b) in rates or (b, a) in rates)


def scheme_layouts(model: FlatModel, quantities: Quantities) -> list[SchemeLayout]:
    """Lay out the schemes that jLEMS can take: of one dimension, with no random start or rate."""
    schemes, layouts, ids = find_schemes(model), list[SchemeLayout](), Identifiers()
    values = model.start_values() if schemes else {}
    formulas = {**model.definitions, **model.start_definitions} if schemes else {}
    for scheme in schemes:
        dimensions = {quantities.declarable(model.dimension_of(state)) for state in scheme.states}
        rates = list(scheme.rates.values())
        needed = [formulas[name] for name in dependency_order(formulas, [*scheme.states, *names(*rates)])]
        if len(dimensions) == 1 and not any(uses(expr, "random") for expr in (*rates, *needed)):
            start = {state: values[state] for state in sorted(scheme.states, key=lambda s: values[s] != 1)}
            name = f"scheme{len(layouts) + 1}"
            layouts.append(SchemeLayout(scheme, name, dimensions.pop(), ids.for_all(start), start))
    return layouts


def scheme_parts(
    model: FlatModel, layout: SchemeLayout, parent: EmittedType, quantities: Quantities
) -> tuple[list[Element], list[Element]]:
    """Return a scheme's component types, and the children that go in the model's component."""
    dimension = quantities.name(layout.dimension)
    # The exposure has another name than the state, which is then recorded as it is at the step's end.
    state_type = element(
        "ComponentType",
        element("Parameter", name="start", dimension=dimension),
        element("Text", name="label"),
        element("Exposure", name="q", dimension=dimension),
        element(
            "Dynamics",
            element("StateVariable", name=OCCUPANCY, dimension=dimension, exposure="q"),
            element("OnStart", element("StateAssignment", variable=OCCUPANCY, value="start")),
        ),
        name=f"{layout.name}_state",
    )
    transition_type = element(
        "ComponentType",
        *(element("Link", name=end, type=state_type.get("name")) for end in ("from", "to")),
        *(element("Exposure", name=rate, dimension="per_time") for rate in ("rf", "rr")),
        name=f"{layout.name}_transition",
    )
    types, children = [state_type, transition_type], []
    for state, value in layout.start.items():
        start, label = quantities.text(value, layout.dimension), layout.ids[state]
        children.append(element(state_type.get("name"), id=label, label=label, start=start))
    for number, (a, b) in enumerate(layout.pairs(), 1):
        name = f"{layout.name}_transition{number}"
        types.append(_transition_type(model, layout, (a, b), name, parent, quantities))
        children.append(element(name, id=name, **{"from": layout.ids[a], "to": layout.ids[b]}))
    return types, children


def _transition_type(
    model: FlatModel,
    layout: SchemeLayout,
    pair: tuple[str, str],
    name: str,
    parent: EmittedType,
    quantities: Quantities,
) -> Element:
    """Write the type of one transition.

    It works out its own rates: jLEMS updates children first, so the parent's would be a step old.
    """
    forward, reverse = "forward rate", "reverse rate"  # no model has such names
    rates = {
        forward: Derived(layout.scheme.rates.get(pair, ZERO)),
        reverse: Derived(layout.scheme.rates.get((pair[1], pair[0]), ZERO)),
    }
    given: Collection[str] = {*model.states, *model.parameters}
    part = submodel(replace(model, derived={**model.derived, **rates}), rates, given)
    used = [used for used in names(*part.definitions.values()) if used in given]
    interface = Interface(
        name,
        extends=f"{layout.name}_transition",
        required={n: Symbol(parent.names[n], parent.dimensions[n]) for n in used},
        exposures={forward: Symbol("rf", PER_TIME), reverse: Symbol("rr", PER_TIME)},
    )
    return emit_type(part, interface, quantities).element
