"""Ids that are unique among the children of one element."""

from __future__ import annotations

from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.fresh_names import numbered_name


class Ids(set[str]):
    """The ids that are taken.

    >>> ids = Ids(["leak"])
    >>> ids.new("leak"), ids.new("leak")
    ('leak_2', 'leak_3')
    """

    def new(self, wanted: str) -> str:
        name = numbered_name(plain_identifier(wanted), self)
        self.add(name)
        return name
