"""Reading back a model with sets: to check it, and to find what its output columns record in the NeuroML."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison, Difference
from nml_bridge.equivalence.sets.comparison import MemberModels, Verdict, compare_on_sets
from nml_bridge.equivalence.sets.correspondence import Rows
from nml_bridge.equivalence.sets.generic_member import AT_PRE
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.interpretation import interpret_on_sets
from nml_bridge.flatten.on_sets.pipeline import flatten_on_sets
from nml_bridge.flatten.target import choose_target
from nml_bridge.formats.lems.connection_tables.row_blocks import row_block_of, row_blocks_in
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.check.pairing import SetPairing, places_in_source
from nml_bridge.lift.check.reading import Reading, copy_differences, merge_copies
from nml_bridge.lift.check.recorded_paths import ColumnFinder
from nml_bridge.lift.emit.draft import Draft, SetPlaces
from nml_bridge.lift.restore.same_members import same_geometry
from nml_bridge.lift.restore.source import Source
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.flat import TEMPERATURE, Column, FlatModel, OutputFile
from nml_bridge.model.sets import Compartments

_Excuses = Collection[tuple[str, str]]


def read_back(
    model: FlatModel, draft: Draft, document: Element, text: str
) -> tuple[Reading, list[Difference]]:
    """Flatten the written NeuroML, and list how it differs from the model.

    The `text` has only the first row of each block of connections. The other rows are taken from `document`.
    """
    read = _with_rows_of(parse_xml(text, "the NeuroML that was written"), document)
    pairing = flatten_and_pair(
        read, draft.target, model, draft.on_sets, model.outputs, draft.source_info.source
    )
    pairing = _with_all_columns(pairing, read, draft)  # first, so that recorded events are checked too
    return _reading_of(pairing, read, draft.target), differences(pairing, draft.reported)


def read_source(source: Source, draft: Draft) -> Reading:
    """Return the reading of an unedited source, which has been flattened already."""
    pairing = SetPairing(source.model, source.flattened, places_in_source(source.model), {})
    return _reading_of(_with_all_columns(pairing, source.document, draft), source.document, draft.target)


def flatten_and_pair(
    document: Element,
    target: str,
    model: FlatModel,
    places: SetPlaces,
    files: Iterable[OutputFile],
    source: Source | None = None,
) -> SetPairing:
    """Flatten a document, recording those of the columns whose origin leads somewhere in it."""
    read = Document(document, document.children)
    interpretation = interpret_on_sets(
        read,
        choose_target(read, target, False),
        None,
        bool(model.morphologies),
        source.grouping if source else Grouping(),
    )
    outputs = []
    for file in files:
        columns = []
        for column in file.columns:
            with suppress(BridgeError):
                if file.event_format:
                    columns.append(replace(column, name=interpretation.event(column.origin, column.port)))
                elif column.origin:
                    columns.append(replace(column, name=interpretation.variable(column.origin)))
        outputs.append(replace(file, columns=tuple(columns)))
    returned = flatten_on_sets(interpretation, tuple(outputs))[0]
    blocks: dict[tuple[str, str], list[np.ndarray]] = {}
    for name, table in interpretation.plan.tables.items():
        for start, block in table.with_starts() if name in returned.sets else ():
            if block.holder:
                blocks.setdefault((block.holder.id, name), []).append(
                    np.arange(start, start + block.run.size)
                )
    holders: dict[str, list[Rows]] = {}
    for (holder, name), rows in blocks.items():
        holders.setdefault(holder, []).append(Rows(name, np.concatenate(rows)))
    return SetPairing(model, returned, places, holders, source.groups if source else ())


def differences(pairing: SetPairing, excused: _Excuses) -> list[Difference]:
    """List how the returned model differs, but for the kinds and names that a notice explains."""
    model = pairing.model
    found = [*_lost_states(pairing, excused), *_changed_geometry(pairing)]
    if found:
        return found
    both = model.parameters.keys() & pairing.returned.parameters.keys()
    has_temperature = TEMPERATURE in both and model.dimension_of(TEMPERATURE) == units.TEMPERATURE
    free = [TEMPERATURE] if has_temperature and ("held", TEMPERATURE) not in excused else []
    excused = {(kind, name + end) for kind, name in excused for end in ("", AT_PRE)}

    def compare(members: MemberModels) -> tuple[Verdict, list[Difference]]:
        unequal = _member_differences(members, pairing.constants, free, excused)
        if not unequal:
            return "equal", []
        return "undecided" if all(item.is_undecided for item in unequal) else "different", unequal

    for finding in compare_on_sets(pairing.correspondence(), compare, TOLERANCE, free):
        if finding.result:
            place = f", in {finding.text or finding.subject}"
            found += [
                replace(item, name=item.name.removesuffix(AT_PRE), message=item.message + place)
                for item in finding.result
            ]
        elif finding.verdict != "equal":
            found.append(Difference("members", "", f"{finding.subject}: {finding.text}"))
    return found


def _lost_states(pairing: SetPairing, excused: _Excuses) -> Iterator[Difference]:
    placed = set(pairing.names.values())
    for name in pairing.model.states:
        if name not in placed and ("missing", name) not in excused:
            yield Difference("missing", name, f"NeuroML has no place for '{name}'")


def _changed_geometry(pairing: SetPairing) -> Iterator[Difference]:
    """Report each set whose compartments differ, since compartments are matched by their numbers."""
    a, b = pairing.model.layout, pairing.returned.layout
    for theirs, ours in pairing.sets.items():
        if not isinstance(a.sets[ours], Compartments):
            continue
        has_its_cells = theirs in pairing.split_sets or a.cells(ours) == b.cells(theirs)
        if not (has_its_cells and same_geometry(a.morphology(ours), b.morphology(theirs))):
            yield Difference("members", "", f"the compartments of '{ours}' would not be the same")


def _member_differences(
    members: MemberModels, constants: dict[str, str], free: list[str], excused: _Excuses
) -> list[Difference]:
    """Compare the equations of one member of each model. `constants` are as in SetPairing."""
    a, b = members.a, members.b
    names = {name: name for name in (*members.free, *free) if name in a.parameters and name in b.parameters}
    copies = {
        name + end: own for name, own in constants.items() for end in ("", AT_PRE) if name + end in b.states
    }
    for own, name in members.names:
        if names.setdefault(own, name) != name:
            copies[name] = own
    merged, copied = merge_copies(
        b, {copy: names.get(own) if own in a.states else None for copy, own in copies.items()}
    )
    comparison = Comparison(a, merged, names, TOLERANCE)
    # A state may be absent where its conductance is zero. If it matters there, another equation differs.
    found = [item for item in comparison.differences(excused) if item.kind != "missing"]
    return found + copy_differences(
        comparison, [(copies[name], state) for name, state in copied.items()], excused
    )


def _with_rows_of(read: Element, written: Element) -> Element:
    """Give the elements that were read from text the blocks of rows that the written ones carry."""
    if row_block_of(written):
        return replace(read, where=written.where)
    if not any(row_blocks_in(written)):
        return read
    return read.with_children(map(_with_rows_of, read.children, written.children))


def _column_finder(pairing: SetPairing, document: Element, target: str) -> ColumnFinder:
    return ColumnFinder(pairing, next((item for item in document.all("network") if item.id == target), None))


def _with_all_columns(pairing: SetPairing, document: Element, draft: Draft) -> SetPairing:
    """Flatten the document again if any of the model's output columns has a new path in it."""
    model, finder = pairing.model, _column_finder(pairing, document, draft.target)
    found = finder.counterparts()
    paths = finder.paths(column for file in model.outputs for column in file.columns if column not in found)
    if not paths:
        return pairing
    paths = {**{column: counterpart.origin for column, counterpart in found.items()}, **paths}
    files = [
        replace(file, columns=tuple(replace(c, origin=paths[c]) for c in file.columns if c in paths))
        for file in model.outputs
    ]
    return flatten_and_pair(document, draft.target, model, pairing.places, files, draft.source_info.source)


def _reading_of(pairing: SetPairing, document: Element, target: str) -> Reading:
    model, counterparts = pairing.model, _column_finder(pairing, document, target).counterparts()
    outputs, recorded = [], dict[Column, tuple[str, str]]()
    for file in model.outputs:
        if found := {column: counterparts[column] for column in file.columns if column in counterparts}:
            outputs.append(replace(file, columns=tuple(found.values())))
            usual_port = "spike" if file.event_format else ""
            recorded |= {column: (other.origin, other.port or usual_port) for column, other in found.items()}
    returned = replace(pairing.returned, outputs=tuple(outputs), settings=model.settings)
    names = {own: name for name, own in reversed(pairing.names.items()) if name not in returned.events}
    return Reading(returned, names, recorded, pairing.correspondence())
