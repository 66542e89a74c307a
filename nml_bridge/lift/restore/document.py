"""The source that a model's outline keeps, as a document that can be flattened."""

from __future__ import annotations

from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.on_sets import RestoredOutline
from nml_bridge.lift.restore.shared_tables import with_rows_reassigned
from nml_bridge.model.flat import FlatModel


def source_document(model: FlatModel) -> Document:
    """Fill the outline with the model's tables, and with numbers that the source's own elements can hold."""
    model = with_rows_reassigned(model)
    assert model.outline is not None
    outline = RestoredOutline(model, model.outline, is_exact=False).outline if model.sets else model.outline
    root = Filler(model, outline.document, Definitions(outline.document.children)).fill(outline.document)
    return Document(root, root.children)
