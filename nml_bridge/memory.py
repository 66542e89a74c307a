"""Building many small objects without the garbage collector's repeated passes over them."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Switch off the cyclic garbage collector for a while.

    Its passes free nothing while a model is built, and make the time grow faster than the model's size.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
