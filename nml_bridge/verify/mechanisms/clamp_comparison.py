"""Comparing responses to the protocol: the mechanism's, with those of its equations and its conversions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nml_bridge.biophysics.lone_parts import CONCENTRATION, CURRENT, OPEN, LonePart
from nml_bridge.errors import BridgeError
from nml_bridge.formats.nmodl.parsing import parse_nmodl
from nml_bridge.formats.nmodl.text import read_code
from nml_bridge.model.element import reference
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import mul
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.findings import TraceCheck
from nml_bridge.verify.mechanisms.conversions import ConvertedPart
from nml_bridge.verify.mechanisms.protocol import (
    Condition,
    conditions,
    sampled_levels,
    simulate_response,
    steady_states,
    with_initial_values,
)
from nml_bridge.verify.mechanisms.reference import Reference, run_in_neuron
from nml_bridge.verify.mechanisms.response_comparison import (
    OUR_TOLERANCE,
    THEIR_TOLERANCE,
    common_factor,
    compare_responses,
    trace_check,
)


class ClampComparison:
    """Runs a mechanism under the protocol once, as the reference, and compares other models with that.

    The reference is the `file` in NEURON, or without one the model's own equations. With `from_rest`, a
    channel starts at rest, since another conversion cannot know where INITIAL starts it.
    """

    def __init__(
        self,
        model: FlatModel,
        file: Path | None,
        celsius: float | None,
        from_rest: bool,
        time_limit: float | None,
    ) -> None:
        assert model.outline is not None
        self.model, self.conditions = model, conditions(celsius)
        self.label = f"{file.name} in NEURON" if file else f"the equations of {model.name}"
        self.notes = [f"it is clamped at {' and '.join(f'{c.celsius:g}' for c in self.conditions)} degC"]
        self.has_other_scale = False
        parts = model.outline.document.all("channel", "synapse", "pool", "reversal")
        results = [name for part in parts for key in part.attributes if (name := reference(part, key))]
        if not results:
            raise BridgeError("it writes nothing that could be compared")
        starts = {c: steady_states(c.apply(model)) if from_rest else {} for c in self.conditions}
        if file:
            self.references, notes = run_in_neuron(
                parse_nmodl(read_code(file)), model, starts, results, time_limit
            )
            self.notes += notes
        else:
            runs = (
                simulate_response(with_initial_values(c.apply(model), start), results)
                for c, start in starts.items()
            )
            self.references = [Reference(run, {name: 0 * run[name] for name in run}) for run in runs]

    def check_equations(self) -> TraceCheck:
        """Compare the flat model, run locally, with the reference."""
        results = []
        for condition, known in zip(self.conditions, self.references, strict=True):
            for name, column in simulate_response(condition.apply(self.model), list(known.columns)).items():
                label, unit = f"{name} at {condition.celsius:g} degC", unit_of(self.model, name)
                expected, step_error = known.columns[name], known.errors[name]
                results.append(compare_responses(label, unit, expected, step_error, column, OUR_TOLERANCE))
        return trace_check(self.label, "the flat model", results, OUR_TOLERANCE)

    def check_conversion(self, item: ConvertedPart) -> TraceCheck:
        """Compare a conversion with the reference. Somebody else's may be off by a constant factor."""
        exposure, unit = item.part.exposure, unit_of(item.model, item.result)
        rows = [self._responses(item, *pair) for pair in zip(self.conditions, self.references, strict=True)]
        all_expected, _, theirs = (np.concatenate(columns) for columns in zip(*rows, strict=True))
        size = 1.0 if item.names or exposure == CONCENTRATION else common_factor(all_expected, theirs)
        if size != 1:
            self.has_other_scale = True
            self.notes.append(
                f"{item.label} is {size:.5g} times as large, which its density or weight must undo"
            )
        tolerance = OUR_TOLERANCE if item.names else THEIR_TOLERANCE
        results = [
            compare_responses(
                f"{exposure} at {condition.celsius:g} degC",
                unit,
                expected,
                step_error,
                column / size,
                tolerance,
            )
            for condition, (expected, step_error, column) in zip(self.conditions, rows, strict=True)
        ]
        check = trace_check(self.label, item.label, results, tolerance)
        is_leak = exposure == OPEN and not item.part.model.states and all(all_expected)
        if is_leak and check.verdict != "agree" and all(result.verdict == "agree" for result in results):
            return replace(check, verdict="agree", summary="both are equally open throughout")
        return check

    def _responses(
        self, item: ConvertedPart, condition: Condition, known: Reference
    ) -> tuple[Array, Array, Array]:
        """Return the reference's response as NeuroML would give it, its error, and the conversion's."""
        part, model = item.part, condition.apply(item.model)
        column = simulate_response(
            with_initial_values(model, self._initial_values(item, condition)), [item.result]
        )[item.result]
        size = self._scale_of(part, condition)
        expected, step_error = (
            np.sum([table[name] for name in part.sources], axis=0) for table in (known.columns, known.errors)
        )
        if part.exposure == CONCENTRATION and model.events:  # NeuroML's own pools stop at zero
            column = np.where(np.minimum.accumulate(expected) < 0, expected, column)
        return expected / size, step_error / abs(size), column

    def _initial_values(self, item: ConvertedPart, condition: Condition) -> Mapping[str, float]:
        """Choose a conversion's initial values.

        Ours starts as the mechanism does, since a notice has said where NeuroML would start elsewhere.
        """
        start = condition.apply(self.model).start_values()
        if item.names:
            return {other: start[name] for name, other in item.names.items() if name in self.model.states}
        if item.part.exposure == CONCENTRATION:
            return {item.result: start[item.part.result]}
        return steady_states(condition.apply(item.model)) if item.part.exposure == OPEN else {}

    def _scale_of(self, part: LonePart, condition: Condition) -> Any:
        """Return what the mechanism gives where NeuroML's result is 1, such as an open channel's current."""
        if part.current is None:
            return -1.0 if part.exposure == CURRENT else 1.0
        model = condition.apply(self.model)
        values: dict[str, Any] = model.start_values() | {
            name: sampled_levels(name) for name in ("v", "caConc", "caConc2")
        }
        values["caConcExt2"] = condition.outside
        for name, formula in model.definitions.items():
            values[name] = evaluate_arrays(formula, values)
        return evaluate_arrays(mul(part.current.scale, part.current.drive), values)
