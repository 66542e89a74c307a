"""Writing a NeuroML document in the HDF5 form, so that libNeuroML and jNeuroML both read it rightly.

jNeuroML is the stricter. It takes any table that is not in single precision for zeros, finds a connection's
cells only among <instance>s, and drops from the XML in the file whatever the schema does not know.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.connection_tables.hdf5 import TOP_LEVEL, as_decimals
from nml_bridge.formats.lems.connection_tables.hdf5_tables import LARGEST_ID, USE_XML, NetworkTables, Table
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS, is_wiring
from nml_bridge.formats.lems.connection_tables.row_blocks import pack_rows
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.formats.lems.types import DESCRIPTIVE_TAGS, Definitions, type_name
from nml_bridge.formats.lems.validity import first_schema_error
from nml_bridge.model.element import Element, element

_LONGEST_ATTRIBUTE = 60_000  # bytes; HDF5 allows 64 kB, with the attribute's name and type
_WITHOUT_EFFECT = (*DESCRIPTIVE_TAGS, "space", "region", "extracellularProperties", "cellSet")
# libNeuroML tells what a group is by one of these words and an underscore, anywhere in its name.
_KIND_IN_NAME = re.compile("(population|projection|inputList|input_list)_")
_SINGLE = np.finfo(np.float32)


class Hdf5Writer:
    """Writes a document with one network into `files`, which has the bytes of each by its name.

    `name` is that of the HDF5 file. `given_instances` are the populations that had only a size. `notices` say
    what the files hold in another way, or not at all.
    """

    def __init__(self, document: Element, name: str) -> None:
        import tables  # type: ignore[import-untyped]

        network = _only_network(document)
        self.name, self.files = name, dict[str, bytes]()
        self.network = NetworkTables(pack_rows(network), Definitions(document.children))
        self.given_instances = self._wired_without_instances()
        self.notices, self._rounded, self._left_out = list(self.network.notices), list[str](), list[str]()
        rest = document.with_children(child for child in document.children if child is not network)
        filters = tables.Filters(complib="zlib", complevel=1)
        with (
            warnings.catch_warnings(action="ignore"),  # of names that are no Python identifiers
            tables.open_file(
                "in memory",
                "w",
                document.id,
                filters=filters,
                driver="H5FD_CORE",
                driver_core_backing_store=0,
            ) as self._file,
        ):
            attributes = {"id": document.id, TOP_LEVEL: self._place_components(rest)}
            self._write_network(self._write_group(self._file.root, "neuroml", attributes), network)
            self.files[name] = self._file.get_file_image()
        self.notices += self._list_changes()

    def _wired_without_instances(self) -> list[str]:
        filled = (table for table in self.network.tables if table.blocks)
        wired = {table.attributes[end.population] for table in filled for end in table.kind.ends}
        populations = self.network.populations.values()
        return [item.id for item in populations if item.id in wired and not item.first("instance")]

    def _place_components(self, rest: Element) -> str:
        """Return the XML for the file's attribute: all but the network, or an include of a file with that."""
        text = neuroml_text(rest)
        if len(text.encode()) > _LONGEST_ATTRIBUTE:
            reason = "the HDF5 form has room for only 64 kB of XML"
        elif rest.first("ComponentType") or first_schema_error(rest):
            reason = "jNeuroML reads only standard elements from an HDF5 file"
        else:
            return text.partition("\n")[2]
        beside = re.sub(r"(\.nml)?\.\w+$", "", self.name).replace(" ", "_") + ".components.nml"
        self.files[beside] = text.encode()
        self.notices.append(
            f"all but the network is in {beside}, which {self.name} includes, since {reason}"
            " (keep the two together)"
        )
        return neuroml_text(rest.with_children([element("include", href=beside)])).partition("\n")[2]

    def _list_changes(self) -> Iterator[str]:
        if self._left_out:
            yield f"the HDF5 form has no place for {listed(list(dict.fromkeys(self._left_out)))}"
        if self._rounded:
            yield (
                "jNeuroML reads HDF5 only in single precision, so numbers are rounded to about 7 digits in"
                f" {listed(self._rounded)} (XML keeps every digit)"
            )
        if self.given_instances:
            first = self.network.populations[self.given_instances[0]]
            path = f"{first.id}/0/{first.get('component')}"
            yield (
                f"in the HDF5 form, the cells of {listed(self.given_instances)} become <instance>s at the"
                f" origin, since jNeuroML connects no others (a path is then {path})"
            )
        if not self.name.endswith(".h5"):
            yield f"jNeuroML reads {self.name} as HDF5 only if its name ends in .h5"

    def _write_network(self, top: Any, network: Element) -> None:
        notes = "\n".join(item.text for item in network.all("notes"))
        stated = {"id": network.id, "notes": notes, "temperature": network.get("temperature")}
        group = self._write_group(top, "network", stated)
        for child in network.children:
            if type_name(child) in POPULATIONS or is_wiring(child) or child.tag == "notes":
                continue
            if child.tag not in _WITHOUT_EFFECT:
                raise BridgeError(
                    f"the HDF5 form cannot hold {child.label} in a network", child.where, USE_XML
                )
            self._left_out.append(f"{child.label} of the network")
        populations = self.network.populations
        names = _name_groups([("population", name) for name in populations])
        for position, population in enumerate(populations.values()):
            self._write_population(group, names[position], population, position)
        tables = self.network.tables
        names = _name_groups(
            [("projection" if t.kind.pre else "inputList", t.attributes["id"]) for t in tables]
        )
        for position, table in enumerate(tables):
            self._write_table(group, names[position], table, position)

    def _write_population(self, parent: Any, name: str, item: Element, position: int) -> None:
        ids, instances = self.network.cell_ids[item.id], item.all("instance")
        stated = {"id": item.id, "component": item.get("component"), "size": len(ids), "position": position}
        stated |= {f"property:{part.get('tag')}": part.get("value") for part in item.all("property")}
        others = (part for part in item.children if part.tag not in ("instance", "property"))
        self._left_out += (f"the <{part.tag}> of '{item.id}'" for part in others)
        if any(instance.attributes.keys() - {"id"} for instance in instances):
            self._left_out.append(f"the grid indices of '{item.id}'")
        if instances:
            points = [instance.first("location") or instance for instance in instances]
            columns = {axis: np.array([float(point.get(axis, "0")) for point in points]) for axis in "xyz"}
        elif item.id in self.given_instances:
            columns = {axis: np.zeros(len(ids)) for axis in "xyz"}
        else:
            self._write_group(parent, name, stated)
            return
        if not np.array_equal(ids, np.arange(len(ids))):
            columns = {"id": ids, **columns}
        group = self._write_group(parent, name, stated | {"type": "populationList"})
        self._write_array(group, item.id, columns)

    def _write_table(self, parent: Any, name: str, table: Table, position: int) -> None:
        stated: dict[str, Any] = {**table.attributes, "position": position}
        if table.kind.pre:
            stated["type"] = table.kind.holder
        elif not table.blocks:
            stated["size"] = 0  # libNeuroML asks for it where there is no array
        group = self._write_group(parent, name, stated)
        if table.blocks:
            self._write_array(group, table.attributes["id"], table.columns)

    def _write_group(self, parent: Any, name: str, attributes: Mapping[str, Any]) -> Any:
        group = self._file.create_group(parent, name)
        for key, value in attributes.items():
            if len(str(value).encode()) > _LONGEST_ATTRIBUTE:
                self._left_out.append(f"over 64 kB of {key} in '{attributes['id']}'")
            elif value != "":
                group._f_setattr(key, value)
        return group

    def _write_array(self, group: Any, name: str, columns: Mapping[str, Any]) -> None:
        values = np.stack([self._in_single_precision(name, *column) for column in columns.items()], axis=1)
        # Both readers search the title for the names of columns, and libNeuroML fails on an empty one.
        array = self._file.create_carray(group, name, obj=values, title="table")
        for number, column in enumerate(columns):
            array._f_setattr(f"column_{number}", column)

    def _in_single_precision(self, table: str, column: str, values: Any) -> Any:
        """Round a column, and note it if that changes a number. One that would be lost is refused."""
        sizes = np.abs(values)
        if column.endswith("id"):
            is_lost = sizes > LARGEST_ID
        else:
            is_lost = (sizes > _SINGLE.max) | ((sizes > 0) & (sizes < _SINGLE.tiny))
        if is_lost.any():
            cause = (
                f"the HDF5 form is in single precision, which cannot hold the {column}"
                f" {values[is_lost.argmax()]} of '{table}'"
            )
            raise BridgeError(cause, hint=USE_XML)
        single = values.astype(np.float32)
        # A number that came from single precision is not rounded, whichever way it was printed.
        is_changed = single != values
        if (as_decimals(single[is_changed]) != values[is_changed]).any():
            self._rounded.append(f"the {column} of '{table}'")
        return single


def _only_network(document: Element) -> Element:
    networks = document.all("network")
    if len(networks) != 1:
        raise BridgeError(
            f"NeuroML's HDF5 form holds one network, and the model has {len(networks)}", hint=USE_XML
        )
    if type_name(networks[0]) not in ("network", "networkWithTemperature"):
        raise BridgeError("the HDF5 form cannot hold a network of a custom type", networks[0].where, USE_XML)
    return networks[0]


def _name_groups(kinds_and_ids: list[tuple[str, str]]) -> list[str]:
    """Name each group KIND_ID, or KIND_NUMBER_ID if the readers, which sort by name, would reorder them.

    In jNeuroML the order of populations decides whether a spike arrives in the same step or the next.
    """
    named = [(kind, _KIND_IN_NAME.sub(r"\1-", identifier)) for kind, identifier in kinds_and_ids]
    if sorted(named) == sorted(named, key=lambda pair: pair[0]):
        return [f"{kind}_{identifier}" for kind, identifier in named]
    digits = len(str(len(named)))
    return [f"{kind}_{number:0{digits}}_{identifier}" for number, (kind, identifier) in enumerate(named)]
