"""Flattening XML that a test holds as text, and reading lifted NeuroML."""

import zipfile
from functools import cache
from pathlib import Path

from lxml import etree

from nml_bridge.flatten import flatten_document, flatten_file
from nml_bridge.formats.lems.jar import jar_path
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.xml import parse_xml

GALLERY = Path(__file__).parent / "gallery"


def flat(text, component=None, segment=None, temperature=None):
    root = parse_xml(text if "<neuroml" in text else f"<neuroml id='test'>{text}</neuroml>", "test.nml")
    return flatten_document(Document(root, root.children), component, segment, temperature)


@cache
def gallery_model(name):
    return flatten_file(GALLERY / f"{name}.nml")


def elements(text, *kinds):
    """The elements with one of these tags or types, in document order."""
    return [e for e in parse_xml(text, "test.nml").walk() if not kinds or {e.tag, type_name(e)} & set(kinds)]


def number(item, attribute):
    """An attribute's value in coherent units."""
    return Definitions().quantity(item.get(attribute), None).value


@cache
def _schema():
    with zipfile.ZipFile(jar_path()) as jar:
        return etree.XMLSchema(etree.fromstring(jar.read("Schemas/NeuroML2/NeuroML_v2.3.1.xsd")))


def schema_errors(text):
    _schema().validate(etree.fromstring(text.encode()))
    return [error.message for error in _schema().error_log]
