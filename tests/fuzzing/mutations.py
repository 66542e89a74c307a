"""Seeded damage to valid text: slips of the hand, of the clipboard and of the disk."""

import re

ODD_CHARACTERS = "()[]{}<>,;:'\"\\/*^-+=&|%#@!?~.$ \t\n\0\x7f\x85\xa0\xad−–—×·⁻²³µΩ°’“√∞𝑉\u2028\u200b\ufeff٣"
ODD_WORDS = [
    *(
        "0",
        "-0",
        "-1",
        "1",
        "2",
        "0.5",
        "1e308",
        "1e-308",
        "1e309",
        "5e-324",
        "1e18",
        "99999",
        "9" * 400,
        "1e",
    ),
    *(
        "nan",
        "inf",
        ".inf",
        "null",
        "~",
        "true",
        "",
        "t",
        "v",
        "pi",
        "none",
        "*",
        "..",
        "../..",
        "[*]",
        "[0]",
    ),
    *(
        "mV",
        "s",
        "degC",
        "K",
        "percent",
        "min",
        "uM",
        "mS/cm2",
        "per_ms",
        "m^99",
        "e",
        "1/0",
        "0/0",
        "10^400",
    ),
    *("[]", "{}", "[1, 2]", "{a: 1}", "&a", "*a", "!!set", "<<", "? a", "&amp;", "&#0;", "<a/>", "random(1)"),
    *("log(0)", "sqrt(-1)", "x**x", "(" * 200, "-" * 300, "dv/dt", "a = b", "v > 0", "10⁻³", "5×10−3", "0·1"),
]
_WORD = re.compile(r"[-+]?[\d.]+(?:e-?\d+)?|\w+")
_VALUE = re.compile(r'(?<==")[^"]*|(?<=: )[^,{}\n]+')
_UNIT = re.compile(r"(?<=\d) ?[numpµ]?[VAFSMs]\b(/c?m2)?|(?<=\d)(?=[,}\n])")
UNITS = [
    *("V", "mV", "s", "ms", "min", "Hz", "nA", "pA", "uS", "nS", "pF", "uM", "mM"),
    *("S/m2", "mA/cm2", "uF/cm2", "cm2", "degC", "percent", ""),
]
_ATTRIBUTE = re.compile(r' \w+="[^"]*"|\b\w+: [^,{}\n]+,?')


def _replaced(pattern, text, draw, choose):
    found = list(pattern.finditer(text))
    if not found:
        return text + choose([""])
    match = draw.choice(found)
    return text[: match.start()] + choose([other[0] for other in found]) + text[match.end() :]


def _once(text, draw):
    place, lines = draw.randrange(len(text) + 1), text.split("\n")
    one, other = draw.randrange(len(lines)), draw.randrange(len(lines))
    match draw.randrange(19):
        case 0:
            return text[:place] + draw.choice(ODD_CHARACTERS) + text[place + draw.randrange(2) :]
        case 1:
            return text[:place] + text[place + draw.choice([1, 1, 3, 30, len(text)]) :]
        case 2:
            del lines[one]
        case 3:
            lines.insert(other, lines[one])
        case 4:
            lines.insert(other, lines.pop(one))
        case 5 | 6:
            return _replaced(_WORD, text, draw, draw.choice)
        case 7 | 8:
            return _replaced(_WORD, text, draw, lambda _: draw.choice(ODD_WORDS))
        case 9 | 10 | 11:
            return _replaced(_VALUE, text, draw, draw.choice)
        case 12 | 13:
            return _replaced(_VALUE, text, draw, lambda _: draw.choice(ODD_WORDS))
        case 14:
            return _replaced(_ATTRIBUTE, text, draw, lambda _: "")
        case 15:
            return _replaced(_ATTRIBUTE, text, draw, draw.choice)
        case _:
            return _replaced(_UNIT, text, draw, lambda _: f" {draw.choice(UNITS)}")
    return "\n".join(lines)


def mutated(text, draw):
    for _ in range(draw.choice([1, 1, 1, 2, 3])):
        text = _once(text, draw)
    return text


def saved(text, draw):
    """The bytes of a file: mostly UTF-8, now and then in another encoding or with a byte damaged."""
    encoding = draw.choice(["utf-8"] * 20 + ["utf-16", "utf-16-le", "utf-8-sig", "cp1252"])
    data = bytearray(text.encode(encoding, "replace"))
    if data and draw.random() < 0.03:
        data[draw.randrange(len(data))] = draw.randrange(256)
    return bytes(data)
