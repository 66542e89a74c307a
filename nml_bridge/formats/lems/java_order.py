"""The order of a Java HashMap, by which jLEMS picks a port or a regime where the file names none."""

from __future__ import annotations

from collections.abc import Iterable


def in_java_order(names: Iterable[str]) -> list[str]:
    """Sort names as a Java HashMap of the default capacity and load factor iterates over them."""
    unique, buckets = list(dict.fromkeys(names)), 16
    while len(unique) > 0.75 * buckets:
        buckets *= 2
    return sorted(unique, key=lambda name: _spread_hash(name) % buckets)


def _spread_hash(name: str) -> int:
    """Compute Java's String.hashCode, with its high bits folded in as HashMap does."""
    code = 0
    for letter in name:
        code = (31 * code + ord(letter)) % 2**32
    return code ^ code >> 16
