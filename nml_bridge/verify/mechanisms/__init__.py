"""Checking a .mod file: the original in NEURON, against our translation or against somebody else's."""

from __future__ import annotations

from pathlib import Path

from nml_bridge.files import read_text
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import is_mod, is_xml, load_model


def holds_mechanism(given: Path | FlatModel | None) -> bool:
    """A .mod file, or a model or YAML file that came from one."""
    if isinstance(given, Path):
        if is_xml(given) or is_mod(given) or "nmodl" not in read_text(given):
            return is_mod(given)
        given = load_model(given)
    return given is not None and given.outline is not None and given.outline.document.tag == "nmodl"


def reference_first(
    source: Path | FlatModel, other: Path | FlatModel | None
) -> tuple[Path | FlatModel, Path | FlatModel | None]:
    """The side that NEURON can run is the reference."""

    def rank(given: Path | FlatModel) -> int:
        return holds_mechanism(given) + (isinstance(given, Path) and is_mod(given))

    return (other, source) if other is not None and rank(other) > rank(source) else (source, other)
