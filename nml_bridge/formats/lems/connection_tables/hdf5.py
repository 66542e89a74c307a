"""Reading NeuroML's HDF5 form, which has the network as arrays and all else as XML in one attribute.

The layout is libNeuroML's. Its own reader makes an object of each connection and drops custom types, so the
file is read directly with PyTables, which libNeuroML also uses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, NUMBERS, Kind
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER, as_row_block
from nml_bridge.formats.lems.connection_tables.text import too_many_rows
from nml_bridge.model.element import Element, element
from nml_bridge.model.printing import number_text

TOP_LEVEL = "neuroml_top_level"
_SINGLE_DIGITS = (6, 7, 8, 9)
_MOST_COLUMNS = 9  # an id, two ends with a segment and a fraction each, a weight and a delay
_Node = Any


def column_names(kind: Kind) -> dict[str, str]:
    """Return the name of the HDF5 column for each attribute of a kind of row."""
    names = {"id": "id"}
    if kind.pre is None:
        end = kind.post
        names |= {end.cell: "target_cell_id", end.segment: "segment_id", end.fraction: "fraction_along"}
    else:
        for side, end in (("post", kind.post), ("pre", kind.pre)):
            names[end.cell] = f"{side}_cell_id"
            names[end.segment] = f"{side}_segment_id"
            names[end.fraction] = f"{side}_fraction_along"
    return names | {name: name for name in kind.numbers}


def as_decimals(values: Any) -> Any:
    """Widen single-precision numbers to the shortest decimals that give them, which is what was written."""
    found = values.astype(float)
    if values.dtype != np.float32:
        return found
    with np.errstate(all="ignore"):
        left = np.flatnonzero(found % 1 != 0)
        for digits in _SINGLE_DIGITS:
            scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(found[left]))))
            rounded = np.round(found[left] * scale) / scale
            fits = rounded.astype(np.float32) == values[left]
            found[left[fits]], left = rounded[fits], left[~fits]
    return found


@contextmanager
def _open_file(path: Path) -> Iterator[_Node]:
    """Open a file with PyTables' unpickling of attributes turned off, since it could run a file's code."""
    import tables  # type: ignore[import-untyped]
    from tables import attributeset

    pickle = attributeset.pickle
    attributeset.pickle = SimpleNamespace(loads=lambda value, **_: None if value == b"N." else value)
    try:
        with tables.open_file(str(path)) as file:
            yield file.root
    except (
        tables.HDF5ExtError,
        tables.NoSuchNodeError,
        OSError,
        ValueError,
        TypeError,
        UnicodeError,
    ) as error:
        reason = str(error).strip().splitlines()[-1][:100]
        raise BridgeError(
            f"this HDF5 file is damaged, or is no NeuroML: {reason}", Location(str(path))
        ) from None
    finally:
        attributeset.pickle = pickle


def _text(node: _Node, name: str) -> str:
    value = getattr(node._v_attrs, name, None)
    value = value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value
    return "" if value is None else value.decode() if isinstance(value, bytes) else str(value)


def read_hdf5(path: Path) -> tuple[str, Element | None]:
    """Return the XML of all but the network, and the network with its rows in blocks."""
    with _open_file(path) as root:
        top = root._f_get_child("neuroml")
        text = _text(top, TOP_LEVEL) or '<neuroml id="network"/>'
        return text, _Reader(path).network(top._v_groups["network"]) if "network" in top._v_groups else None


def _array_in(group: _Node) -> _Node | None:
    import tables

    return next((leaf for leaf in group._v_leaves.values() if isinstance(leaf, tables.Array)), None)


def _is_population(group: _Node) -> bool:
    return bool(group._v_name.startswith("population_"))


def _whole_numbers(values: Any, column: str, where: Location) -> Any:
    if ((values % 1 != 0) | (values < 0) | (values > 2**53)).any():
        raise BridgeError(f"the column '{column}' must hold whole numbers, zero or more", where)
    return values.astype(np.int64)


class _Reader:
    """Converts one file's groups to elements. `paths` has the pattern of the paths into each population."""

    def __init__(self, path: Path) -> None:
        self.file = str(path)
        self.paths: dict[str, str] = {}

    def _place(self, node: _Node) -> Location:
        return Location(f"{self.file}:{node._v_pathname}")

    def _with_location(self, item: Element, node: _Node) -> Element:
        return Element(item.tag, item.attributes, item.children, item.text, self._place(node))

    def network(self, group: _Node) -> Element:
        parts = sorted(
            group._v_groups.values(), key=lambda part: (_text(part, "position").zfill(9), part._v_name)
        )
        self._check_limits(parts)
        notes, temperature = _text(group, "notes"), _text(group, "temperature") or None
        children = [Element("notes", text=notes)] if notes else []
        children += [self._read_population(part) for part in parts if _is_population(part)]
        holders = [self._read_holder(part) for part in parts if not _is_population(part)]
        children += sorted(holders, key=lambda item: list(HOLDERS).index(item.tag))
        kind = "networkWithTemperature" if temperature else None
        return self._with_location(
            element("network", *children, id=_text(group, "id"), type=kind, temperature=temperature), group
        )

    def _check_limits(self, groups: list[_Node]) -> None:
        """Count the rows of all arrays before any is read, since a small file can declare huge ones."""
        cells = rows = 0
        for group in groups:
            array = _array_in(group)
            size = 0 if array is None else int(array.nrows)
            if _is_population(group):
                cells += size
            else:
                rows += size
            if cells > limits.COMPARTMENTS:
                cause = f"the network has more than the limit of {limits.COMPARTMENTS} cells"
                raise BridgeError(cause, self._place(group))
            if rows > limits.TABLE_ROWS:
                raise too_many_rows(self._place(group))

    def _read_columns(self, group: _Node) -> dict[str, Any]:
        array, where = _array_in(group), self._place(group)
        if array is None or not array.nrows:
            return {}
        if len(array.shape) != 2 or array.dtype.kind not in "fiu" or array.shape[1] > _MOST_COLUMNS:
            raise BridgeError("this is no table of numbers", where)
        names = [_text(array, f"column_{n}") for n in range(array.shape[1])]
        values = array.read()
        if not np.isfinite(values).all():
            raise BridgeError("this table has a number that is not finite", where)
        return {
            name: values[:, n]
            for n, name in enumerate(names if any(names) else ("id", "x", "y", "z")[-len(names) :])
        }

    def _read_population(self, group: _Node) -> Element:
        name, component, columns = _text(group, "id"), _text(group, "component"), self._read_columns(group)
        tags = [key for key in group._v_attrs._v_attrnamesuser if key.startswith("property:")]
        children = [
            element("property", tag=tag.removeprefix("property:"), value=_text(group, tag)) for tag in tags
        ]
        if columns and not columns.keys() >= {"x", "y", "z"}:
            raise BridgeError(f"the locations of '{name}' lack x, y or z", Location(self.file))
        points = zip(
            *(map(number_text, as_decimals(columns[axis]).tolist()) for axis in "xyz" if columns), strict=True
        )
        ids = list(range(len(columns.get("x", ()))))
        if "id" in columns:
            ids = _whole_numbers(columns["id"], "id", self._place(group)).tolist()
        for number, point in zip(ids, points, strict=True):
            children.append(
                Element(
                    "instance",
                    {"id": str(number)},
                    (Element("location", dict(zip("xyz", point, strict=True))),),
                )
            )
        self.paths[name] = f"../{name}/{PLACEHOLDER}/{component}" if columns else f"../{name}[{PLACEHOLDER}]"
        size, kind = (str(len(ids)), "populationList") if columns else (_text(group, "size"), None)
        return self._with_location(
            element("population", *children, id=name, component=component, size=size, type=kind), group
        )

    def _read_holder(self, group: _Node) -> Element:
        is_input = group._v_name.startswith(("inputList_", "input_list_"))
        tag = "inputList" if is_input else _text(group, "type") or "projection"
        if tag not in HOLDERS or not (is_input or group._v_name.startswith("projection_")):
            raise BridgeError(f"the group '{group._v_name}' is unknown or not supported", Location(self.file))
        kind = HOLDERS[tag]
        own = {name: _text(group, name) for name in ("id", *(end.population for end in reversed(kind.ends)))}
        components = {
            name: _text(group, name) for name in ("component", "synapse", "preComponent", "postComponent")
        }
        components = {name: text for name, text in components.items() if text}
        is_outside = tag in ("projection", "inputList")
        columns = self._read_columns(group)
        rows = (
            [self._read_block(group, kind, own, {} if is_outside else components, columns)] if columns else []
        )
        return self._with_location(
            Element(tag, {**own, **(components if is_outside else {})}, tuple(rows)), group
        )

    def _read_block(
        self,
        group: _Node,
        kind: Kind,
        holder: Mapping[str, str],
        same: Mapping[str, str],
        found: dict[str, Any],
    ) -> Element:
        names, where = column_names(kind), self._place(group)
        if unknown := sorted(found.keys() - names.values()):
            raise BridgeError(f"the column '{unknown[0]}' is unknown", where)
        size = len(next(iter(found.values())))
        columns: dict[str, Any] = {"id": np.arange(size)}
        pattern = dict.fromkeys(names, PLACEHOLDER) | {"delay": f"{PLACEHOLDER}ms"}
        for end in reversed(kind.ends):
            if holder[end.population] not in self.paths or names[end.cell] not in found:
                raise BridgeError(f"its {end.population} or its column '{names[end.cell]}' is missing", where)
            pattern[end.cell] = self.paths[holder[end.population]]
        for attribute, name in names.items():
            if name in found and name.endswith("id"):
                columns[attribute] = _whole_numbers(found[name], name, where)
            elif name in found:
                columns[attribute] = as_decimals(found[name])
        has_numbers = not columns.keys().isdisjoint(kind.numbers)
        if has_numbers:
            columns |= {name: np.full(size, NUMBERS[name][1]) for name in kind.numbers if name not in columns}
        like = Element(
            kind.tags[-1 if has_numbers else -2], {**dict.fromkeys(columns, ""), **same}, where=where
        )
        like = like if kind.pre else like.with_attributes(destination="synapses")
        return as_row_block(like, {name: pattern[name] for name in columns}, columns, size)
