"""Which of a document's components and types others cannot do without."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from nml_bridge.lems.types import DEFINITION_TAGS, definition_name
from nml_bridge.model.element import Element

_NOT_REFERENCES = frozenset({"id", "name", "description", "species", "ion", "segmentGroup", "tag"})


def needed_by(users: Iterable[Element], elements: Sequence[Element]) -> list[Element]:
    """Those of the top-level `elements` that are among the users, or that they name, however indirectly.

    It goes by names alone, so that it works on files that cannot be flattened, and errs towards keeping.
    """
    named: dict[tuple[str, str], list[Element]] = {}
    for item in elements:
        key = (item.tag, definition_name(item)) if item.tag in DEFINITION_TAGS else ("", item.id)
        named.setdefault(key, []).append(item)
    has_units = any(kind in ("Unit", "Constant") for kind, _ in named)
    found, pending = set[int](), list(users)
    while pending:
        user = pending.pop()
        found.add(id(user))
        for part in user.walk():
            pending += named.pop(("ComponentType", part.tag), ())
            for attribute, text in part.attributes.items():
                if attribute in ("type", "extends", "componentType"):
                    pending += named.pop(("ComponentType", text), ())
                elif attribute == "dimension":
                    pending += named.pop(("Dimension", text), ())
                elif attribute not in _NOT_REFERENCES and text:
                    pending += named.pop(("", text), ())
                    for word in re.findall(r"[A-Za-z_]\w*", text) if has_units else ():
                        pending += (*named.pop(("Unit", word), ()), *named.pop(("Constant", word), ()))
    return [item for item in elements if id(item) in found]
