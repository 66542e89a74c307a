"""Interpolating a waveform linearly, in IR. It keeps no state, so stages and threads may ask in any order."""

from __future__ import annotations

from nml_bridge.simulate.kernel.ir import INDEX, POINTER, REAL, Function, Memory, Module, Value


def follow(time: Value, address: Value) -> Value:
    """Read the waveform at an address, laid out as `Waveforms` says. All lanes have the same arguments."""
    scalars = [value if value.type == REAL else value.lane(0) for value in (time, address)]
    return time.function.call(REAL, _define_lookup(time.function.module), *scalars).broadcast(time.width)


def _define_lookup(module: Module) -> str:
    function = Function(module, REAL, REAL, REAL)
    time, address = function.arguments
    table = Memory(address.cast("fptosi", INDEX).cast("inttoptr", POINTER), REAL)
    last = table[0].cast("fptosi", INDEX) - 1
    times = table.at(1)
    values = times.at(last + 1)
    with function.when(~(time > times[0])):
        function.leave(values[0])
    with function.when(~(time < times[last])):
        function.leave(values[last])

    # Samples are usually evenly spaced, and then this guess spares the bisection.
    guess = ((time - times[0]) / (times[last] - times[0]) * (table[0] - 1)).cast("fptosi", INDEX)
    guess = (guess < last).choose(guess, last - 1)
    is_hit = ~(time < times[guess]) & (time < times[guess + 1])
    low, high = function.local(is_hit.choose(guess, 0)), function.local(is_hit.choose(guess + 1, last))
    again = function.loop_start()
    with function.when(high[0] - low[0] > 1, then_go_to=again):
        middle = (low[0] + high[0]) >> 1
        is_before = time < times[middle]
        low[0], high[0] = is_before.choose(low[0], middle), is_before.choose(middle, high[0])

    left, right = low[0], high[0]
    share = (time - times[left]) / (times[right] - times[left])
    return function.finish(values[left] + share * (values[right] - values[left]))
