"""Changing an XML file in place, so that all else stays as it is: comments, order, spacing and encoding."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

from nml_bridge.formats.lems.xml import to_fragment
from nml_bridge.model.element import Element

SameText = Callable[[str, str], bool]

_TOKEN = re.compile(
    r"""<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>"""
    r"""|(?P<tag><(?:[^>"']|"[^"]*"|'[^']*')*>)""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""\s+([^\s=]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL | re.ASCII)
_TIGHT_QUANTITY, _SPACED_QUANTITY = (re.compile(rf"[-+0-9.eE]*[0-9.]{gap}[A-Za-z]\w*") for gap in ("", " "))
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_IN_ORDER = ("gateKS", "ComponentType", "Dynamics")


@dataclass
class TextSpan:
    """Where an element stands in the text. Its start tag ends at `body`, and its end tag starts at `tail`."""

    start: int
    body: int
    tail: int
    end: int
    children: list[TextSpan] = field(default_factory=list)


class XmlPatch:
    """Collects edits to the text of a well-formed XML file, and applies them all in `result`.

    `same` says whether two values of an attribute mean the same, in which case the old one stays.
    """

    def __init__(self, data: bytes, same: SameText) -> None:
        starts = {name: (codecs.encode("\ufeff", name), "<".encode(name)) for name in _WIDE_ENCODINGS}
        # Latin-1 passes the bytes of any other encoding through unchanged, and what is added is ASCII.
        self._encoding = next((name for name, start in starts.items() if data.startswith(start)), "latin-1")
        self._text, self._same = data.decode(self._encoding), same
        self._edits: list[tuple[int, int, str]] = []
        self._newline = next(iter(re.findall(r"\r*\n|\r", self._text[:100_000])), "\n")
        self.root = self._find_spans()

    @property
    def count(self) -> int:
        return len(self._edits)

    def result(self) -> bytes:
        pieces, position = [], 0
        for start, end, text in sorted(self._edits, key=lambda edit: edit[:2]):
            pieces += [self._text[position:start], text.encode("ascii", "xmlcharrefreplace").decode()]
            position = max(position, end)
        return "".join([*pieces, self._text[position:]]).encode(self._encoding)

    def _find_spans(self) -> TextSpan:
        open_spans = [TextSpan(0, 0, 0, 0)]
        for match in _TOKEN.finditer(self._text):
            if (match["tag"] or "").startswith("</"):
                span = open_spans.pop()
                span.tail, span.end = match.span()
            elif match["tag"]:
                span = TextSpan(match.start(), match.end(), match.end(), match.end())
                open_spans[-1].children.append(span)
                if not match["tag"].endswith("/>"):
                    open_spans.append(span)
        return open_spans[0].children[0]

    def change(self, span: TextSpan, old: Element, new: Element) -> None:
        """Edit the element at `span`, which reads as `old`, so that it reads as `new`."""
        if old == new:
            return
        pairs = _match_children(old.children, new.children)
        is_leaf = old.tag in ("notes", "annotation") or len(old.children) != len(span.children)
        is_closed = span.body == span.end and new.children
        if old.tag != new.tag or old.text != new.text or is_leaf or is_closed or _is_reordered(old, pairs):
            self._edits.append((span.start, span.end, self._format(new, self._indent(span))))
            return
        self._change_attributes(span, old, new)
        previous = None
        for position, child in zip(pairs, new.children, strict=True):
            if position is None:
                self.insert(span, previous, child)
            else:
                self.change(previous := span.children[position], old.children[position], child)
        for position in set(range(len(old.children))) - set(pairs):
            self.remove(span.children[position])

    def insert(self, holder: TextSpan, after: TextSpan | None, item: Element) -> None:
        """Add a child to `holder`, after a given one or else first, indented like its neighbour."""
        neighbour = after or next(iter(holder.children), None)
        indent = self._indent(neighbour) if neighbour else self._indent(holder) + self._indent_step
        position = after.end if after else holder.body
        # A comment at the end of the line belongs to what stands before it.
        if comment := re.compile(r"[ \t]*<!--[^\r\n]*?-->(?=[ \t]*[\r\n])").match(self._text, position):
            position = comment.end()
        self._edits.append((position, position, self._newline + indent + self._format(item, indent)))

    def remove(self, span: TextSpan) -> None:
        """Remove an element, with its line if it stands alone on it."""
        before = self._text[max(0, span.start - 200) : span.start]
        line_start = re.search(r"(\r*\n|\r)[ \t]*\Z", before)
        is_alone = line_start and re.compile(r"[ \t]*[\r\n]").match(self._text, span.end)
        self._edits.append(
            (span.start - (len(line_start[0]) if line_start and is_alone else 0), span.end, "")
        )

    def _change_attributes(self, span: TextSpan, old: Element, new: Element) -> None:
        written = {match[1]: match for match in _ATTRIBUTE.finditer(self._text, span.start, span.body)}
        name_end = span.start + len(re.split(r"[\s/>]", self._text[span.start : span.body], maxsplit=1)[0])
        last = max((match.end() for match in written.values()), default=name_end)
        for name, text in new.attributes.items():
            if name in old.attributes and self._same(old.get(name), text):
                continue
            if _SPACED_QUANTITY.fullmatch(text) and _TIGHT_QUANTITY.fullmatch(old.get(name)):
                text = text.replace(" ", "")
            text = escape(text, {'"': "&quot;", "'": "&apos;"})
            if name in written:
                self._edits.append((*written[name].span(3), text))
            else:
                self._edits.append((last, last, f' {name}="{text}"'))
        for name in (old.attributes.keys() - new.attributes.keys()) & written.keys():
            self._edits.append((*written[name].span(), ""))

    def _indent(self, span: TextSpan) -> str:
        line = re.split(r"[\r\n]", self._text[max(0, span.start - 2000) : span.start])[-1]
        return line[: len(line) - len(line.lstrip(" \t"))]

    @property
    def _indent_step(self) -> str:
        return next(filter(None, map(self._indent, self.root.children[:5])), "    ")

    def _format(self, item: Element, indent: str) -> str:
        return to_fragment(item, self._indent_step).replace("\n", self._newline + indent)


def _match_children(old: Sequence[Element], new: Sequence[Element]) -> list[int | None]:
    """Return, for each new child, the position of its counterpart among the old ones, or None."""

    def keys(items: Sequence[Element]) -> list[tuple[object, int]]:
        seen: Counter[object] = Counter()
        found: list[tuple[object, int]] = []
        for item in items:
            key = (
                (item.id, item.tag.startswith("segment") and item.tag)
                if item.id
                else (item.tag, item.get("name"))
            )
            found.append((key, seen[key]))
            seen[key] += 1
        return found

    positions = {key: position for position, key in enumerate(keys(old))}
    return [positions.get(key) for key in keys(new)]


def _is_reordered(old: Element, pairs: Sequence[int | None]) -> bool:
    """Whether the children have changed their order where it matters.

    It matters among children of one tag, and among all the children of a kinetic scheme or a type.
    """
    last: dict[str, int] = {}
    for position in (position for position in pairs if position is not None):
        kind = "" if {old.tag, old.get("type")} & set(_IN_ORDER) else old.children[position].tag
        if last.get(kind, -1) > position:
            return True
        last[kind] = position
    return False
