"""Updating a source's own <Simulation> with the model's step, length and recordings.

Its displays are kept.
"""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.formats.lems.write.simulation import simulation
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import FlatModel, OutputFile, Settings
from nml_bridge.model.printing import number_text

_FILES = ("OutputFile", "EventOutputFile")


def updated_simulation(
    old: Element, model: FlatModel, returned: FlatModel, target: str, moved: Mapping[str, str]
) -> Element:
    """Return the <Simulation> with the model's settings and outputs, if those came from it.

    `moved` gives the path that a state's old one has become, or "" if the state is gone.
    """
    files = {item.id: item for item in old.all(*_FILES)}
    is_its_own = files.keys() & {file.id for file in model.outputs} if files else model.settings != Settings()
    if not is_its_own:
        return _move_quantities(old, moved)
    outputs = returned.outputs if model.outputs else ()  # for a model without any, lifting makes one up
    settings, wanted = model.settings, {file.id: file for file in outputs}
    children = [
        _with_columns(child, wanted[child.id]) if child.tag in _FILES else _move_quantities(child, moved)
        for child in old.children
        if child.tag not in _FILES or child.id in wanted
    ]
    more = [file for file in outputs if file.id not in files]
    new = simulation(
        old.id, target, settings, more, lambda c: c.origin, lambda c: (c.origin, c.port or "spike")
    )
    seed = old.get("seed") if old.get("seed").lstrip("-") == str(settings.seed) else new.get("seed") or None
    return old.with_children([*children, *new.children]).with_attributes(
        length=_time(settings.duration, old.get("length")),
        step=_time(settings.step, old.get("step")),
        target=target,
        seed=seed,
    )


def _time(value: float, written: str) -> str:
    symbol = "s" if units.split_quantity(written)[1] == "s" else "ms"
    return f"{number_text(units.parse_unit(symbol).from_coherent(value))} {symbol}"


def _with_columns(old: Element, file: OutputFile) -> Element:
    tag, attribute = ("EventSelection", "select") if file.event_format else ("OutputColumn", "quantity")
    waiting = old.all(tag)
    columns = []
    for column in file.columns:
        found = next((item for item in waiting if item.id == column.id), None)
        waiting = [item for item in waiting if item is not found]
        port = (column.port or "spike") if file.event_format else None
        written = found or element(tag, id=column.id, eventPort=port)
        columns.append(written.with_attributes(**{attribute: column.origin}))
    return old.with_children([*(child for child in old.children if child.tag != tag), *columns])


def _move_quantities(item: Element, moved: Mapping[str, str]) -> Element:
    """Update the paths of lines and columns, and drop those that lead nowhere, which jNeuroML refuses."""
    if item.get("quantity") in moved:
        item = item.with_attributes(quantity=moved[item.get("quantity")])
    return item.with_children(
        _move_quantities(c, moved) for c in item.children if moved.get(c.get("quantity")) != ""
    )
