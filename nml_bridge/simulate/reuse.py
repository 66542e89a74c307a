"""Keeping the kernels of the last few runs, so that a run with other values costs only its steps.

Fitting a model runs it thousands of times. Lowering it and writing its code would each time take longer than
a short run does. A reused kernel gives the very same result as a new one, to the last bit.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.recording import Recording

# The second limit is on all their workspaces together, and bounds the memory that outlasts a run.
_MOST_KERNELS, _MOST_SLOTS = 8, 2_000_000

_idle: list[Kernel] = []  # the most recently used is last
_lock = threading.Lock()


@contextmanager
def kernel_for(model: FlatModel, recording: Recording) -> Iterator[Kernel]:
    """Lend out a kernel for one run of a model. No other thread gets it until the block ends."""
    kernel = _take_idle(model, recording) or Kernel(Program(model, recording), 1)
    try:
        yield kernel
    finally:
        if kernel.layout.size <= _MOST_SLOTS:
            with _lock:
                _idle.append(kernel)
                while len(_idle) > _MOST_KERNELS or sum(kept.layout.size for kept in _idle) > _MOST_SLOTS:
                    del _idle[0]


def _take_idle(model: FlatModel, recording: Recording) -> Kernel | None:
    with _lock:
        for place in reversed(range(len(_idle))):
            kernel = _idle.pop(place)  # so that one is dropped if Ctrl-C leaves it half updated
            changed = kernel.program.update(model, recording)
            if changed is not None:
                kernel.load_constants(changed)
                return kernel
            _idle.insert(place, kernel)
    return None
