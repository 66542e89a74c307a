"""What the writers of a part alone share: its scope, and the element that it came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nml_bridge.biophysics.calcium_ions import OF_SECOND_POOL
from nml_bridge.biophysics.lone_parts import LonePart
from nml_bridge.biophysics.roles import DEFAULTS, WEIGHT
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.lift.candidates import Candidate
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.restore.source_info import SourceInfo
from nml_bridge.model.element import Element, element, references


class PartContext:
    """A part that is being lifted. `notes` are the paragraphs that a .mod file has to say of itself."""

    def __init__(
        self,
        part: LonePart,
        source: Source | None = None,
        standardize: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        self.part, self.notes, self.scope = part, notes, part.scope()
        self.info = SourceInfo.of(self.scope, source, standardize)
        self.label = self.info.target.id if self.info.target else plain_identifier(part.model.name)

    def new_draft(self) -> Draft:
        return Draft(self.info)

    def original(self, tag: str, usage: str, **attributes: str | None) -> Element:
        """Return the source's element, or else a new one whose notes say how to use it in a cell."""
        if self.info.target:
            return self.info.target
        text = "\n\n".join(self.notes)
        if usage:
            text = f"{text} In a cell:\n{usage}".lstrip()
        notes = [Element("notes", text=text)] if text else []
        return element(tag, *notes, id=self.label, **attributes)

    def candidate(self, draft: Draft, written: Element, paths: Mapping[str, str]) -> Candidate:
        """Finish a draft, with the written element as its target."""
        scope, stated = self.scope, references(self.info.document)
        draft.target, draft.paths = draft.add(written), dict(paths)
        by_name = {
            name: name
            for name in (*DEFAULTS, *OF_SECOND_POOL.values(), WEIGHT)
            if name in scope.model.parameters
        }
        by_role = {name: role.name for name, role in scope.roles.items() if name in scope.model.parameters}
        supplied = {name: role for name, role in by_name.items() if role not in by_role.values()} | by_role
        draft.supplied = {name: role for name, role in supplied.items() if name not in stated}
        return Candidate(draft.model_to_equal(self.part.model), draft)
