"""Checking NeuroML that is being written against the schema in the jNeuroML jar."""

from __future__ import annotations

import re
from functools import cache

from lxml import etree

from nml_bridge.formats.lems.jar import schema_text
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.model.element import Element


def first_schema_error(document: Element) -> str:
    """Return the first thing that the schema rejects in a <neuroml> element, or "" if it is valid.

    >>> first_schema_error(Element("neuroml", {"id": "a"}))
    ''
    >>> first_schema_error(Element("neuroml", {"id": "a", "rows": "3"}))
    "Element 'neuroml', attribute 'rows': The attribute 'rows' is not allowed."
    """
    root = etree.fromstring(neuroml_text(document).encode(), etree.XMLParser(huge_tree=True))
    try:
        _schema().assertValid(root)
    except etree.DocumentInvalid as invalid:
        return re.sub(r"\{http[^}]*\}| Expected is .*|, line \d+$", "", str(invalid))
    return ""


@cache
def _schema() -> etree.XMLSchema:
    return etree.XMLSchema(etree.fromstring(schema_text().encode()))
