"""Reading `sets`, with their `morphologies` and the links in their `tables`."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from functools import partial

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml.keys import Keys
from nml_bridge.formats.yaml.node_reader import Fields, NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.sets.archive import Archive
from nml_bridge.formats.yaml.sets.geometry import MorphologyReader
from nml_bridge.formats.yaml.sets.grid import TextTable, stop_if_more
from nml_bridge.model.expr import Expr, Name, Op
from nml_bridge.model.layout import Layout
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order
from nml_bridge.model.parsing import NAME
from nml_bridge.model.sets import Attached, Compartments, Link, Population, Region, Set, lineage
from nml_bridge.morphology import ALL, Morphology

SET = Keys(read="size morphology within groups at pre origin", kept="label description")
# The key that makes each kind of set, and the others that it may have.
_KINDS = {"size": (), "morphology": ("within",), "groups": ("within",), "at": ("pre",)}
_IMPLIED = "compartments"


class Structure:
    """The `sets` and `morphologies` of a file, with access to its `tables`.

    `columns` has, by set, the parameters that stand in its table. `files` are the archives that were opened.
    """

    def __init__(
        self, reader: NodeReader, top: Fields, node: YamlNode | None, columns: Mapping[str, Collection[str]]
    ) -> None:
        self.reader, self.columns, before = reader, columns, len(reader.problems)
        self.morphologies: dict[str, Morphology] = {}
        self.sets: dict[str, Set] = {}
        self.layout = Layout(self.sets, self.morphologies)
        self.tables = reader.mapping(top.get("tables"), "'tables'")
        self.files: list[str] = []
        self._opened_tables: dict[str, TextTable | Archive] = {}
        for name, entry in reader.mapping(top.get("morphologies"), "'morphologies'").items():
            with reader.attempt(entry):
                self.morphologies[name] = MorphologyReader(reader, name, entry).morphology
                self.morphologies[name].cable  # noqa: B018 (refuses a bad one)
        entries = reader.mapping(node, "'sets'")
        given = {name: reader.fields(entry, SET, f"the set '{name}'") for name, entry in entries.items()}
        stop_if_more(reader, before)
        if len(self.morphologies) == 1 and not any(
            "morphology" in f or n == _IMPLIED for n, f in given.items()
        ):
            self.sets[_IMPLIED] = Compartments(*self.morphologies)
        self.known = [*self.sets, *given]
        for name in self._in_order(given, entries):
            with reader.attempt(entries[name], f"the set '{name}': "):
                self.sets[name] = self._read_set(name, given[name], entries[name])
                if self.layout.size(name) > limits.MEMBERS or len(lineage(self.sets, name)) > limits.NESTING:
                    del self.sets[name]
                    raise BridgeError(
                        f"more than the limit of {limits.MEMBERS:,} members, or {limits.NESTING} levels"
                    )
        stop_if_more(reader, before)
        for name in self.known:  # back into the order of the file
            self.sets[name] = self.sets.pop(name)

    def _in_order(self, given: Mapping[str, Fields], entries: Mapping[str, YamlNode]) -> list[str]:
        """Put each set after those that it names. Compartments come first, since `within` may be left out."""
        needs: dict[str, Expr] = {}
        for name in sorted(given, key=lambda name: "morphology" not in given[name]):
            texts = [
                self.reader.text(given[name][k], f"'{k}'")
                for k in ("within", "at", "pre")
                if k in given[name]
            ]
            needs[name] = Op("needs", tuple(Name(text.partition("@")[0]) for text in texts))
        try:
            return dependency_order(needs)
        except CircularDefinitionError as error:
            raise error.located(self.reader.at(entries[error.cycle[0]])) from None

    def only_compartments(self) -> str | None:
        """The name of the set of compartments, if there is exactly one."""
        found = [name for name, item in self.sets.items() if isinstance(item, Compartments)]
        return found[0] if len(found) == 1 else None

    def over(self, node: YamlNode) -> str:
        """Resolve an `over` to a set. Where there is one morphology, a group of it becomes a region."""
        if (name := self.reader.text(node, "'over'")) in self.sets:
            return name
        home = self.only_compartments()
        groups = self.layout.morphology(home).groups if home else {}
        if home and name == ALL:
            return home
        if not home or name not in groups or not re.fullmatch(NAME, name):
            hint = self.reader.nearest(name, [*self.sets, *groups]) or "define it under 'sets'"
            raise self.reader.error(node, f"there is no set '{name[:80]}'", hint)
        self.sets[name] = Region(home, (name,))
        return name

    def table(self, name: str, user: YamlNode) -> TextTable | Archive:
        """Open a set's table, once. If there is none, the error points at `user`."""
        if name not in self.tables:
            raise self.reader.error(user, f"'tables' has none for the set '{name}'")
        if name not in self._opened_tables:
            if name not in self.sets:  # it is being read, for its links
                links = ["at", "pre"]
            else:
                links = [] if isinstance(self.sets[name], Population) else ["at"]
            known = [*links, *self.columns.get(name, ())]
            if isinstance(self.tables[name].value, dict):
                self._opened_tables[name] = archive = Archive(self.reader, self.tables[name], name, known)
                self.files.append(str(archive.path))
            else:
                self._opened_tables[name] = TextTable(
                    self.reader, self.tables[name], f"the table of '{name}'", known
                )
        return self._opened_tables[name]

    def report_unused_tables(self) -> None:
        for name in self.tables.keys() - self._opened_tables.keys():
            hint = (
                "a parameter reads it with 'value: table'"
                if name in self.sets
                else self.reader.nearest(name, self.sets)
            )
            self.reader.report(self.tables[name], f"nothing uses the table '{name[:80]}'", hint)

    def _require_set(self, node: YamlNode, name: str, *kinds: type, what: str) -> str:
        if name not in self.known:
            raise self.reader.error(
                node, f"there is no set '{name[:80]}'", self.reader.nearest(name, self.known)
            )
        if name not in self.sets:
            raise BridgeError([])  # its own mistake was reported
        if not isinstance(self.sets[name], kinds):
            raise self.reader.error(node, f"'{name}' cannot stand here: it must be {what}")
        return name

    def _read_set(self, name: str, fields: Fields, node: YamlNode) -> Set:
        reader = self.reader
        if not re.fullmatch(NAME, name):
            raise BridgeError(
                "this cannot be a name", hint="use letters, digits and '_', and start with a letter"
            )
        kinds = [key for key in _KINDS if key in fields]
        if len(kinds) != 1:
            raise BridgeError(f"it needs exactly one of {', '.join(map(repr, _KINDS))}")
        if strays := fields.keys() & {"within", "pre"} - set(_KINDS[kinds[0]]):
            raise BridgeError(f"'{min(strays)}' does not go with '{kinds[0]}'")
        texts = {
            k: reader.text(fields[k], f"'{k}'") for k in ("morphology", "within", "origin") if k in fields
        }
        info, where = reader.info(fields, SET, f"the set '{name}'"), reader.at(node)
        origin = texts.get("origin", "")
        within = texts.get("within")
        if "size" in fields:
            if (size := reader.integer(fields["size"], f"the size of '{name}'")) < 0:
                raise BridgeError(f"a size cannot be {size}")
            return Population(size, origin, info=info, where=where)
        if "morphology" in fields:
            if (shape := texts["morphology"]) not in self.morphologies:
                hint = (
                    reader.nearest(shape, self.morphologies)
                    or "define it under 'morphologies'; or is the file cut off?"
                )
                raise BridgeError(f"there is no morphology '{shape[:80]}'", hint=hint)
            if within is not None:
                self._require_set(fields["within"], within, Population, what="a set with a 'size'")
            return Compartments(shape, within, origin, info=info, where=where)
        if "groups" in fields:
            if (within := within or self.only_compartments()) is None:
                raise BridgeError("it has no 'within'", hint="name a set of compartments")
            self._require_set(
                fields.get("within", node), within, Compartments, what="a set with a 'morphology'"
            )
            groups = tuple(reader.text(item, "a group") for item in reader.items(fields["groups"]))
            self.layout.cable(within).cover(*groups)
            return Region(within, groups, origin, info=info, where=where)
        at, pre = self._read_link(name, "at", fields["at"]), None
        if "pre" in fields:
            pre = self._read_link(name, "pre", fields["pre"])
            if len(pre.members) != len(at.members):
                raise BridgeError(
                    "'at' and 'pre' name different numbers of members", hint="put both in its table"
                )
        elif name in self._opened_tables and "pre" in self._opened_tables[name].headings:
            raise BridgeError(
                "its table has a column 'pre'", hint="add 'pre:', with the set that it points into"
            )
        return Attached(at, pre, origin, info=info, where=where)

    def _read_link(self, name: str, key: str, node: YamlNode) -> Link:
        """Read `at` or `pre`, which is `SET@PLACE` for one member, or `SET` with the places in the table."""
        to, is_inline, place = self.reader.text(node, f"'{key}'").partition("@")
        self._require_set(node, to, Population, Compartments, Attached, what="a whole set, and not a region")
        if not is_inline and name not in self.tables:
            hint = f"write {to}@PLACE for one member, or give it a table under 'tables'"
            raise self.reader.error(node, f"the set '{name}' does not say where its members are", hint)
        table = None if is_inline else self.table(name, node)
        if isinstance(table, Archive):
            return table.link(key, self.layout, to)
        if self.layout.is_spatial(to):
            locate = partial(self.layout.place, to)
            places = table.column(key, locate) if table else [locate(place)]
            return Link(to, [p[0] for p in places], [p[1] for p in places], [p[2] for p in places])
        find = partial(self.layout.member, to)
        members = table.column(key, find) if table else [find(place)]
        return Link(to, [member.number for member in members])
