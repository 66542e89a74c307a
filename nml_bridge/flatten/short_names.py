"""Keeping the names that flattening makes up under 40 letters.

A name is a pattern, such as `i_$`, around a tag that says whose it is. A tag that makes any name too long
loses the words that say the least, which are those that most other tags have too. Names that are short
enough stay as they are.

>>> names = {"a": "arrival_neuron_to_neuron_exc_syn_NC_I6_NSML", "b": "g_neuron_to_neuron_inh_syn_NC_I1"}
>>> list(shorten_names(names, {"a": ("arrival_$", ""), "b": ("g_$", "")}).values())
['arrival_neuron_to_exc_syn_NC_I6_NSML', 'g_neuron_to_neuron_inh_syn_NC_I1']
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import count, islice
from typing import NamedTuple

LONGEST_NAME = 39
_SHORTEST_TAG = 4


class _Parts(NamedTuple):
    """A name in three parts, of which only the tag may change."""

    before: str
    tag: str
    after: str


def shorten_names(names: Mapping[str, str], patterns: Mapping[str, tuple[str, str]]) -> dict[str, str]:
    """Return the `names` with shorter ones where they are too long.

    `patterns` has, for each key of `names`, its pattern and the start of its tag that must stay.
    """
    found = dict(names)
    if all(len(name) <= LONGEST_NAME for name in names.values()):
        return found
    by_tag = defaultdict[str, dict[str, _Parts]](dict)
    for key, name in names.items():
        parts = _split(name, *patterns[key])
        # A name that the source itself gave, or made too long, stays as it is.
        if parts.tag and len(name) - len(parts.tag) + min(len(parts.tag), _SHORTEST_TAG) <= LONGEST_NAME:
            by_tag[parts.tag][key] = parts
    usage = Counter(word.lstrip("_") for tag in by_tag for word in _words(tag))
    taken = set(names.values())
    for tag, own in by_tag.items():
        room = LONGEST_NAME - max(len(parts.before + parts.after) for parts in own.values())
        if len(tag) <= room:
            continue
        for short in islice(_shorter_tags(tag, room, usage), len(names) + len(tag)):
            new = {
                key: parts.before + short + parts.after
                for key, parts in own.items()
                if len(names[key]) > LONGEST_NAME
            }
            if taken.isdisjoint(new.values()) and all(name.isidentifier() for name in new.values()):
                found |= new
                taken.update(new.values())
                break
    return found


def _split(name: str, pattern: str, kept: str) -> _Parts:
    before, _, after = pattern.partition("$")
    before += f"{kept}_" if kept else ""
    if not name.startswith(before):
        return _Parts(name, "", "")
    after = after if name.endswith(after) else ""  # a number may follow, to tell it from an equal name
    return _Parts(before, name[len(before) : len(name) - len(after)], after)


def _shorter_tags(tag: str, room: int, usage: Mapping[str, int]) -> Iterator[str]:
    """Yield tags that fit: without the most common words, then with each word kept, and last with numbers."""
    words = _words(tag)
    bare = [word.lstrip("_") for word in words]

    def dispensability(position: int) -> tuple[int, int, int]:
        return bare.count(bare[position]), usage[bare[position]], position

    # A number stays, since it counts a cell or a synapse.
    order = sorted((n for n, word in enumerate(bare) if not word.isdigit()), key=dispensability)

    def without_common_words(kept: int | None) -> str:
        left, spare = dict(enumerate(words)), [n for n in order if n != kept]
        while len("".join(left.values()).lstrip("_")) > room and len(spare) > (kept is None):
            del left[spare.pop()]
        return "".join(left.values()).lstrip("_")

    shortest = without_common_words(None)
    yield from (short for short in (shortest, *map(without_common_words, order)) if len(short) <= room)
    yield shortest[:room]
    for number in count(2):
        yield f"{shortest[: room - len(str(number)) - 1]}_{number}"


def _words(tag: str) -> list[str]:
    """Split a tag before each underscore, and where a capital follows a small letter."""
    return [word for word in re.split(r"(?=_)|(?<=[a-z])(?=[A-Z])", tag) if word]
