"""Formulas and numbers as they come out of a PDF or a word processor, in the characters of a keyboard."""

from __future__ import annotations

import re
import unicodedata

from nml_bridge.errors import BridgeError

# Text with an en dash in it is often a range, so where it stands between two bare numbers it is refused.
_DASHES = "\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}\N{HORIZONTAL BAR}"
_RANGE = re.compile(rf"\s*[-+−{_DASHES}]?[0-9.]+\s*[{_DASHES}]\s*[-−]?[0-9.]+(?![0-9.])[^-+*/^()×·⋅\d]*")
SPACES = "\xa0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"
_PLAIN = str.maketrans(
    {
        **dict.fromkeys(_DASHES + "\N{MINUS SIGN}\N{SMALL HYPHEN-MINUS}\N{FULLWIDTH HYPHEN-MINUS}", "-"),
        **dict.fromkeys("×·⋅∙•∗✕\N{INVISIBLE TIMES}", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys(SPACES, " "),
        **dict.fromkeys(INVISIBLE, ""),
        **{"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "ˆ": "^", "′": "'", "’": "'"},
        **{wide: unicodedata.normalize("NFKC", wide) for wide in "（）＋＝，＊／．"},
    }
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# A superscript loses its height when it is copied, so that 10⁻³ arrives as 10−3.
_FALLEN_EXPONENT = re.compile(rf"[×·⋅][\s{SPACES}]*10[−{_DASHES}][0-9]+(?![0-9.])")
# Hodgkin and Huxley's journal prints 0.125 as 0·125.
_RAISED_POINT = re.compile(r"(?<![\w.^*])[0-9]+[·⋅∙•](?!10(?:[⁻⁰¹²³⁴-⁹^]|\*\*))[0-9]+(?![0-9.])")
_HINTS = {
    "\N{SOFT HYPHEN}": "a soft hyphen, which may be a minus or a line break: retype it or remove it",
    **dict.fromkeys("±∓", "choose one sign"),
    "√": "write sqrt(x)",
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys("“”‘", "use plain quotes"),
    "∞": "spell it out in a name, as in m_inf",
    "\ufffd": "a character was lost when the text was saved: retype it",
}


def plain_text(text: str, *, superscripts: bool = True) -> str:
    """Spell minus signs, dashes, ×, ·, superscripts and odd spaces plainly. Raises if that takes a guess."""
    if text.isascii():
        return text
    if _RANGE.fullmatch(text):
        raise BridgeError(f"'{text[:80]}' may be a range or a difference", hint="give one number, or write -")
    if fallen := _FALLEN_EXPONENT.search(text):
        cause = f"'{fallen[0][:80]}' may be a power of ten whose exponent was a superscript, or a difference"
        raise BridgeError(cause, hint="write a power as in 5e-3, and a difference with a plain -")
    if dotted := _RAISED_POINT.search(text):
        cause = f"'{dotted[0][:80]}' may have a decimal point or be a product"
        raise BridgeError(cause, hint="write . or * in place of the raised dot")
    if superscripts:
        text = _SUPERSCRIPT.sub(lambda raised: "^" + raised[0].translate(_RAISED), text)
    return text.translate(_PLAIN)


def describe(character: str) -> tuple[str, str]:
    """Name a character so that it can be found even if it cannot be seen, and say what to write instead."""
    name = ""
    if not character.isascii():
        name = f" (U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip() + ")"
    return repr(character) + name, _HINTS.get(character, "")
