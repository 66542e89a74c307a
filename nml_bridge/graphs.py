"""Following links between names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable


def reachable(starts: Iterable[str], links: Iterable[tuple[str, str]]) -> set[str]:
    """The starts, and all that they lead to. Each link leads from its first name to its second."""
    targets: dict[str, list[str]] = defaultdict(list)
    for source, target in links:
        targets[source].append(target)
    found, pending = set[str](), list(starts)
    while pending:
        found.add(name := pending.pop())
        pending += targets.pop(name, ())
    return found
