"""Assertions for your own tests. A check that cannot decide fails too."""

from __future__ import annotations

from typing import Unpack

from nml_bridge.api.examining import verify
from nml_bridge.api.loading import Options, Source
from nml_bridge.verify import Verification

__all__ = ["assert_equivalent", "assert_round_trip"]


def assert_round_trip(source: Source, *, equations_only: bool = False, **options: Unpack[Options]) -> None:
    """Fail unless the model comes back from YAML and NeuroML unchanged, and runs alike in both engines.

    With `equations_only`, nothing is simulated and no Java is needed. `options` are those of `verify`.
    """
    __tracebackhide__ = True
    _require_agreement(verify(source, equations_only=equations_only, **options))


def assert_equivalent(
    a: Source, b: Source, *, equations_only: bool = False, **options: Unpack[Options]
) -> None:
    """Fail unless two files or models are the same model. The arguments are as for `assert_round_trip`."""
    __tracebackhide__ = True
    _require_agreement(verify(a, b, equations_only=equations_only, **options))


def _require_agreement(result: Verification) -> None:
    __tracebackhide__ = True
    if result.verdict != "agree":
        opening = "a difference was found" if result.verdict == "differ" else "agreement could not be shown"
        raise AssertionError(f"{result.title}: {opening}.\n{result.text(verbose=True)}")
