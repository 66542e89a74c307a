"""Checking a .mod file: the original in NEURON, against our translation or against somebody else's.

A mechanism has no membrane of its own, so it is clamped to the fixed stages in `protocol`. Start with
`pipeline`, which chooses the checks. `clamp_comparison` makes the runs, with NEURON's from `reference`, and
`response_comparison` gives the verdicts.
"""

from __future__ import annotations

from pathlib import Path

from nml_bridge.files import read_text
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import is_mod, is_xml, load_model


def holds_mechanism(given: Path | FlatModel | None) -> bool:
    """Whether this is a .mod file, or a model or YAML file that came from one."""
    if isinstance(given, Path):
        if is_xml(given) or is_mod(given) or "nmodl" not in read_text(given):
            return is_mod(given)
        given = load_model(given)
    return given is not None and given.outline is not None and given.outline.document.tag == "nmodl"


def reference_first(
    source: Path | FlatModel, other: Path | FlatModel | None
) -> tuple[Path | FlatModel, Path | FlatModel | None]:
    """Put the side that NEURON can run first, as the reference: a .mod file, or else a model from one."""

    def rank(given: Path | FlatModel) -> int:
        if isinstance(given, Path) and is_mod(given):
            return 2
        return 1 if holds_mechanism(given) else 0

    return (other, source) if other is not None and rank(other) > rank(source) else (source, other)
