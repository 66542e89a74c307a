"""Checking a .mod file: the original in NEURON, against our translation or against somebody else's."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from nml_bridge.files import read_text
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import is_mod, is_xml, load_model
from nml_bridge.verify.pipeline import verify_files
from nml_bridge.verify.verification import Verification


def _holds_mechanism(given: Path | FlatModel | None) -> bool:
    """A .mod file, or a model or YAML file that came from one."""
    if isinstance(given, Path):
        if is_xml(given) or is_mod(given) or "nmodl" not in read_text(given):
            return is_mod(given)
        given = load_model(given)
    return given is not None and given.outline is not None and given.outline.document.tag == "nmodl"


def verifier_for(source: Path | FlatModel, other: Path | FlatModel | None) -> Callable[..., Verification]:
    if not (_holds_mechanism(source) or _holds_mechanism(other)):
        return verify_files
    from nml_bridge.verify.mechanisms.pipeline import verify_mechanism

    is_swapped = other is not None and _rank(other) > _rank(source)
    return (lambda a, b, **options: verify_mechanism(b, a, **options)) if is_swapped else verify_mechanism


def _rank(given: Path | FlatModel) -> int:
    """The side that NEURON can run is the reference."""
    return _holds_mechanism(given) + (isinstance(given, Path) and is_mod(given))
