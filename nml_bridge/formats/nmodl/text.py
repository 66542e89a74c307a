"""Preprocessing a .mod file: includes are spliced in, and comments, TITLE and VERBATIM are taken out.

NEURON's parser and its compiler both get the resulting code. Each line of it remembers where it came from.
"""

from __future__ import annotations

import re
from bisect import bisect
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.files import read_text

# The call that stands for a VERBATIM block which only returns.
RETURN = "nml_bridge_return"
# The call that stands for a line of C such as `cai = _ion_cai;`. Its argument is the variable.
COPY_FROM_ION = "nml_bridge_copy"

# As in NEURON, ENDCOMMENT counts only at the start of a line, and the rest of that line is lost.
_NOT_CODE = re.compile(
    r"[:?](?P<remark>.*)|\bTITLE\b(?P<title>.*)"
    r"|\bCOMMENT\b(?P<comment>(?s:.*?))(?:\n[ \t]*ENDCOMMENT\b.*|(?P<unclosed>\Z))"
    r"|\bVERBATIM\b(?P<verbatim>(?s:.*?))(?:\n[ \t]*ENDVERBATIM\b.*|ENDVERBATIM|(?P<unended>\Z))"
    r'|\bINCLUDE\s*"(?P<include>[^"\n]*)"|"(?:[^"\\\n]|\\.)*(?P<quote>")?'
    r"|\bREPRESENTS\s+\[?\w+:\w+\]?"
)
_C_COMMENT = re.compile(r"//.*|/\*(?s:.*?)(?:\*/|\Z)")
_ION_COPY = re.compile(r"\b([A-Za-z]\w*)\s*=\s*_ion_\1\s*;", re.ASCII)
_STANDARD_HEADER = re.compile(r"#[ \t]*include[ \t]*<(?:math|stdio|stdlib)\.h>")
_ILLEGAL = re.compile(r"[^\w\s(){}\[\]<>=!&|+\-*/^~',.@%\"]|\b(?:nml_bridge_|INCLUDE\b)", re.ASCII)
_TOKEN = re.compile(r"[\w.]+|[-+*/^<>=!&|]+|[(){}\[\]]")
_LONG_INTEGER = re.compile(r"(?<![\w.])\d{10,}(?![\w.])", re.ASCII)
_TO_ASCII = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "²": "2", "\N{NO-BREAK SPACE}": " "})
_LONGEST_CHAIN = 10 * limits.EXPRESSION_DEPTH


@dataclass
class Text:
    """The preprocessed code of a .mod file, and what was taken out of it.

    - `places` has the origin of each line of `code`.
    - `prose` has the lines of COMMENT blocks and of the comments that head the file.
    - `comments` has every other comment, by its line.
    - `verbatim` has the places where C code was taken out.
    - `files` are the file itself and then its includes.
    """

    code: str = ""
    places: list[Location] = field(default_factory=list)
    title: str = ""
    prose: list[str] = field(default_factory=list)
    comments: dict[Location, str] = field(default_factory=dict)
    verbatim: list[Location] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.end() for match in re.finditer("\n", self.code)]

    def place(self, offset: int) -> Location:
        """Return the file and line from which a character of `code` came."""
        return self.places[min(bisect(self._line_ends, offset), len(self.places) - 1)]

    @property
    def compilable(self) -> str:
        """The code without the VERBATIM blocks that only return, some of which NEURON 9 rejects.

        A copy from an ion is written anew, from the name of its variable alone.
        """
        code = re.sub(rf"{COPY_FROM_ION}\((\w+)\)", r"\nVERBATIM\n\1 = _ion_\1;\nENDVERBATIM\n", self.code)
        return code.replace(f"{RETURN}()", "")


def read_code(path: Path) -> Text:
    """Read and preprocess a .mod file. Code that is unsafe to hand to the parser is refused."""
    text, lines = Text(), list[str]()
    _splice(path, text, lines, ())
    # The parser would let a long whole number overflow, which NEURON does not.
    text.code = _LONG_INTEGER.sub(r"\g<0>.0", "\n".join(lines) + "\n").translate(_TO_ASCII)
    # It would also print a complaint, into our output, about a unit that closes on a later line.
    text.code = re.sub(r"(\([^()\n]*)(\n\s*)\)", r"\1)\2", text.code)
    _check_code(text)
    return text


def _splice(path: Path, text: Text, lines: list[str], within: tuple[Path, ...]) -> None:
    """Append a file's code to `lines`, with its includes. `within` are the files that include it."""
    source, position, number = read_text(path), 0, 1
    text.files.append(str(path))
    if len(source) > limits.NMODL_CHARACTERS:
        cause = f"the file is longer than the limit of {limits.NMODL_CHARACTERS:,} characters for NMODL"
        raise BridgeError(cause, Location(str(path)))

    def add(code: str, is_new_line: bool = False) -> None:
        nonlocal number
        for index, line in enumerate(code.split("\n")):
            if index:
                number += 1
            if index or is_new_line:
                lines.append("")
                text.places.append(Location(str(path), number))
            lines[-1] += line

    add("", is_new_line=True)
    for match in _NOT_CODE.finditer(source):
        add(source[position : match.start()])
        position, where = match.end(), Location(str(path), number)
        if match["unclosed"] is not None or match["unended"] is not None:
            word = "COMMENT" if match["verbatim"] is None else "VERBATIM"
            raise BridgeError(f"this {word} has no line that begins with END{word}", where)
        if match["include"] is not None:
            chain = (*within, path.resolve())
            included = path.parent / match["include"]
            _check_include(included, text, chain, where)
            _splice(included, text, lines, chain)
            add("", is_new_line=True)
            if sum(map(len, lines)) > limits.NMODL_CHARACTERS:
                raise BridgeError(
                    f"with its includes, the file passes the limit of {limits.NMODL_CHARACTERS:,} characters",
                    where,
                )
        else:
            is_heading = not within and not any(map(str.strip, lines))
            add(_set_aside(match, text, where, is_heading))
        add("\n" * match[0].count("\n"))
    add(source[position:])


def _check_include(path: Path, text: Text, chain: tuple[Path, ...], where: Location) -> None:
    if not path.is_file():
        raise BridgeError(f"the INCLUDE file {path} does not exist", where)
    if path.resolve() in chain:
        raise BridgeError(f"INCLUDE leads in a circle, back to {path.name}", where)
    if len(chain) > limits.NESTING or len(text.files) >= limits.INCLUDED_FILES:
        cause = f"INCLUDE passes the limit of {limits.NESTING} levels or {limits.INCLUDED_FILES} files"
        raise BridgeError(cause, where)


def _set_aside(match: re.Match[str], text: Text, where: Location, is_heading: bool) -> str:
    """Store a match of _NOT_CODE in `text`, and return the code that takes its place."""
    if match["title"] is not None:
        text.title = text.title or _keep_printable(match["title"]).strip()
    elif match["comment"] is not None:
        text.prose += ["", *_keep_printable(match["comment"]).strip("\n").split("\n"), ""]
    elif match["remark"] is not None and is_heading:
        text.prose.append(_keep_printable(match["remark"]).removeprefix(" "))
    elif match["remark"] is not None:
        text.comments[where] = " ".join(_keep_printable(match["remark"]).split()).strip(": ")
    elif match["verbatim"] is not None:
        code = _STANDARD_HEADER.sub(" ", _C_COMMENT.sub(" ", match["verbatim"])).strip()
        if re.fullmatch(r"return\s*0?\s*;", code):
            return f" {RETURN}() "
        if not _ION_COPY.sub("", code).strip():
            return " " + "".join(f"{COPY_FROM_ION}({name}) " for name in _ION_COPY.findall(code))
        text.verbatim.append(where)
    elif match[0].startswith('"'):
        if not match["quote"]:
            raise BridgeError("this string is not closed on its line", where)
        return '""'
    return " "


def _keep_printable(prose: str) -> str:
    return "".join(c for c in prose.expandtabs(4) if c.isprintable() or c == "\n")


def _check_code(text: Text) -> None:
    """Refuse C code, illegal characters and deep nesting.

    The parser is compiled code that recurses, so the limits are checked before it runs.
    """
    if text.verbatim:
        cause = "VERBATIM holds C code, which cannot be turned into equations"
        raise BridgeError(cause, text.verbatim[0], "only 'return 0;' and 'cai = _ion_cai;' are understood")
    code = re.sub(f'{RETURN}|{COPY_FROM_ION}|""', lambda ours: " " * len(ours[0]), text.code)
    if found := _ILLEGAL.search(code) or re.search('"', code):
        raise BridgeError(f"{found[0]!r} has no place in NMODL here", text.place(found.start()))
    blocks = brackets = chain = 0  # `chain` counts the characters of operators in one statement
    follows_operand = False
    for match in _TOKEN.finditer(code):
        token = match[0]
        is_operand = token[0].isalnum() or token[0] in "._"
        blocks += (token == "{") - (token == "}")
        brackets += (token in "([") - (token in ")]")
        if token in "{}" or (is_operand and follows_operand and brackets <= 0):
            chain = 0
        elif not is_operand and token not in "()[]":
            chain += len(token)
        follows_operand = is_operand or token in ")]"
        if blocks > limits.NESTING:
            raise BridgeError(
                f"blocks are nested deeper than the limit of {limits.NESTING}", text.place(match.start())
            )
        if brackets > limits.EXPRESSION_DEPTH or chain > _LONGEST_CHAIN:
            raise too_deep(text.place(match.start()))


def too_deep(where: Location | None) -> BridgeError:
    return BridgeError(f"an expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH}", where)
