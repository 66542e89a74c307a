"""Calling the compiled time loop in short slices, between which Python empties the log and takes Ctrl-C."""

from __future__ import annotations

from collections.abc import Iterator
from time import perf_counter

from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.machine import FIRST_SLICE_OPERATIONS, SLICE_SECONDS, Machine


def integrate(machine: Machine) -> Iterator[float]:
    """Integrate the machine's runs, yielding the fraction done after each time slice."""
    recording, ports = machine.program.recording, machine.ports
    advance = machine.function("advance")
    slice_steps = 1 + FIRST_SLICE_OPERATIONS // machine.program.operation_count
    step = 0
    while step < recording.steps:
        ports[Port.STOP] = min(step + slice_steps, recording.steps)
        first, started = step, perf_counter()
        blew_up = advance()
        step = int(ports[Port.STEP])
        if blew_up:
            machine.check_states(step * recording.step)
        slice_steps = 1 + int((step - first) * SLICE_SECONDS / max(perf_counter() - started, 1e-6))
        machine.collect()
        yield step / recording.steps
