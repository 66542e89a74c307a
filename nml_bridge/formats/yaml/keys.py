"""Every key of the format, by what the reader does with it. A test holds schema.json to these tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

BLOCK = "nml_bridge"
FORMAT_VERSION = 3
# As an equation's `label`, this turns off the check of its dimensions.
EMPIRICAL = "empirical"
# A unit that the file stated but that plays no part in the arithmetic.
NOMINAL_UNIT = "nominal_unit"
# Descriptive keys that hold one piece of text, and those whose numbers are in the quantity's unit.
TEXTS = frozenset({"label", "description", "definition", "symbol", "comment", "iri", NOMINAL_UNIT})
UNIT_DEPENDENT = frozenset(
    {"domain", "default", "distribution", "element_domains", "explored_values", "reported_optimum"}
)


@dataclass(frozen=True)
class Keys:
    """The keys of one kind of mapping, as words separated by spaces.

    `read` are interpreted. `kept` are descriptive, and written back. `unused` are kept too, with a notice
    that we do not act on them, unless at their value in `harmless`. `refused` change the dynamics in a way
    that we do not implement: each maps to what it stands for, and is accepted only if empty or harmless.
    """

    read: str
    kept: str = ""
    unused: str = ""
    refused: Mapping[str, str] = field(default_factory=dict)
    harmless: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def descriptive(self) -> frozenset[str]:
        return frozenset([*self.kept.split(), *self.unused.split()])

    @cached_property
    def accepted(self) -> frozenset[str]:
        return self.descriptive.union(self.read.split())


def _refuse_all(names: str, feature: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), feature)


EXPERIMENT = Keys(
    read=f"dynamics network integration tables morphologies {BLOCK}",
    kept="id label description references model software environment execution dataset workflow",
    unused="algorithms continuations coupling explorations functions inferences observations optimizations",
    refused={
        "additional_equations": "equations outside 'dynamics'",
        "events": "events outside 'dynamics'",
        "connectivity": "networks of more than one node",
        "field_dynamics": "neural fields",
        "stimulation": "stimuli outside the equations",
    },
)
NETWORK = Keys(
    read="",
    kept="label description provenance",
    refused=_refuse_all(
        "number_of_nodes nodes edges coupling dynamics parameters node_template edge_template node_mapping "
        "parcellation tractogram data_file bids_dir edge_matrix_files graph_generator mesh transforms",
        "networks other than one plain node",
    ),
    harmless={"number_of_nodes": "1"},
)
INTEGRATION = Keys(
    read="method step_size duration time_scale",
    kept="description scipy_ode_base number_of_stages differentiation",
    unused="abs_tol rel_tol delayed",
    refused={
        **_refuse_all("noise state_wise_sigma", "noise terms"),
        **_refuse_all("update_expression intermediate_expressions parameters", "custom integration schemes"),
        "steps": "run lengths given in steps",
        "transient_time": "discarded transients",
        "unit": "time units other than 'time_scale'",
    },
    harmless={"transient_time": "0", "delayed": "false"},
)
DYNAMICS = Keys(
    read="name parameters derived_parameters derived_variables state_variables events functions "
    "coupling_inputs coupling_terms sets",
    kept="label description iri source references has_reference model_type autonomous cse compile "
    "modified derived_from_model local_coupling_term dataLocation",
    unused="observed output",
    refused={
        "system_type": "discrete-time maps",
        "number_of_modes": "models with several modes",
        **_refuse_all("modes components", "models assembled from components"),
        "stimulus": "stimuli outside the equations",
    },
    harmless={"system_type": "continuous", "number_of_modes": "1"},
)
_QUANTITY = f"label description definition symbol grounding {NOMINAL_UNIT}"
_CONSTANT = (
    f"{_QUANTITY} comment source datatype default domain element_domains explored_values free measure "
    "reported_optimum required"
)
PARAMETER = Keys(
    read="name value unit over",
    kept=_CONSTANT,
    refused={
        **_refuse_all("shape heterogeneous dataset_path", "parameters that are arrays"),
        "distribution": "random parameters",
        "equation": "equations under 'parameters' (use 'derived_parameters')",
    },
    harmless={"heterogeneous": "false"},
)
DERIVED = Keys(
    read="name equation cases conditional unit over",
    kept=_CONSTANT,
    unused="record",
    harmless={"record": "false"},
)
STATE = Keys(
    read="name equation initial_value unit variable_of_interest over",
    kept=f"{_QUANTITY} domain coupling_variable stimulation_variable",
    unused="distribution record",
    refused={
        "noise": "noise terms",
        "history": "delay equations",
        "equation_type": "algebraic constraints",
        **_refuse_all("equation_order derivative_initial_value", "derivatives of higher order"),
    },
    harmless={"equation_type": "differential", "equation_order": "1", "record": "true"},
)
DOMAIN = Keys(read="lo hi enforce", kept="step n log_scale element explored_values")
EVENT = Keys(
    read="name condition affect after delay over",
    kept="label description affect_states condition_states condition_parameters",
    refused={
        **_refuse_all(
            "event_type affect_negative trigger_times", "events other than those on a true condition"
        ),
        **_refuse_all(
            "equation duration parameters dataLocation interpolation sampling_rate target_variable",
            "stimuli outside the equations",
        ),
        **_refuse_all(
            "nodes weights weight_distribution target_component target_regions", "events on a network"
        ),
        "affect_parameters": "events that change parameters",
    },
    harmless={"event_type": "discrete"},
)
EQUATION = Keys(
    read="rhs lhs conditionals",
    kept="label description definition pycode engine",
    refused={"latex": "equations in LaTeX", "parameters": "parameters local to an equation"},
    harmless={"latex": "false"},
)
CASE = Keys(read="condition equation expression")
FUNCTION = Keys(
    read="name arguments equation",
    kept="label description definition iri acronym output requirements",
    refused={
        **_refuse_all("callable source_code", "functions written as code"),
        **_refuse_all(
            "aggregate apply_on_dimension input output_equation time_range", "functions of time series"
        ),
    },
)
COUPLING = Keys(
    read="name local keys source value unit",
    kept="label description definition symbol",
    refused={"dimension": "coupling inputs that are arrays"},
    harmless={"dimension": "1"},
)
BRIDGE = Keys(
    read="format_version units seed outputs origins target outline abridged borrowed "
    "former_names former_units row_checksums"
)
ELEMENT_PARTS = ("children", "text")
OUTPUT = Keys(read="id file event_format columns")
COLUMN = Keys(read="id name origin port")
