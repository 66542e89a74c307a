"""Candidates for a model's NeuroML, and the loop that checks them one after another.

A strategy is a generator. It yields its most standard candidate first, and the `yield` gives back how that
differs from the model, so that the next one can give up structure only where the fault is:

    differences = yield Candidate(model, draft)

A strategy that does not apply yields nothing. One that has run out of candidates raises NotApplicable.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

from nml_bridge.equivalence.comparison import Difference
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.lift.check import on_sets, spelled_out
from nml_bridge.lift.check.reading import Reading
from nml_bridge.lift.emit.document import whole_document
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.source import Source
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel


@dataclass(frozen=True)
class Candidate:
    """A draft of a document, and the model that it is to equal.

    The document may instead be an `unedited` source, which is already known to flatten to the model. A
    candidate that `is_literal` has the model's own formulas, so nothing can hide in a branch that the
    comparison did not enter, and only a difference that was seen counts against it.
    """

    model: FlatModel
    draft: Draft
    unedited: Source | None = None
    is_literal: bool = False


@dataclass(frozen=True)
class Accepted:
    """A candidate that was written as `text`, and read back as equal to `model`."""

    model: FlatModel
    draft: Draft
    document: Element
    text: str
    reading: Reading


Candidates = Generator[Candidate, list[Difference], None]


def first_exact(candidates: Candidates) -> Accepted | None:
    """Return the first candidate that reads back as its model, or None if the strategy does not apply."""
    try:
        candidate = next(candidates)
        while not isinstance(outcome := check(candidate), Accepted):
            candidate = candidates.send(outcome)
    except StopIteration:
        return None
    return outcome


def check(candidate: Candidate) -> Accepted | list[Difference]:
    """Write a candidate, read it back, and compare."""
    model, draft, source = candidate.model, candidate.draft, candidate.unedited
    reader = on_sets if model.sets else spelled_out
    if source:
        return Accepted(model, draft, source.document, source.text, reader.read_source(source, draft))
    document = whole_document(draft)
    text = neuroml_text(document)
    try:
        reading, differences = reader.read_back(model, draft, document, text)
    except BridgeError as error:  # the reader refuses what was written
        return [Difference("unreadable", "", error.problems[0].message)]
    except NotApplicable as reason:
        return [Difference("unreadable", "", str(reason))]
    if candidate.is_literal:
        differences = [found for found in differences if not found.is_undecided]
    return differences or Accepted(model, draft, document, text, reading)


def give_up(differences: list[Difference]) -> NotApplicable:
    """Return the exception that ends a strategy whose last candidate had these differences."""
    return NotApplicable(f"NeuroML's own elements would change it ({differences[0].message})")


def unproved_gates(differences: list[Difference]) -> frozenset[str]:
    """Name the states whose equations could not be shown to be equal, or to differ.

    That happens where a rate has its own guard against 0/0. If the gate is then written with the model's
    formula in place of a standard form, algebra alone shows it to be equal.
    """
    return frozenset(found.name for found in differences if found.kind == "derivative" and found.is_undecided)
