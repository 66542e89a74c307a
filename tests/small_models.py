"""Flat models from a few strings."""

from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.model.parsing import parse, parse_condition
from nml_bridge.model.units import parse_unit, split_quantity
from nml_bridge.model.variables import Derived, Event, Parameter, State


def _parts(text):
    """`a; b [unit]` as the expressions and the dimension."""
    body, _, unit = str(text).partition(" [")
    return [parse(part) for part in body.split(";")], parse_unit(unit[:-1]).dimension if unit else None


def event(condition=None, affect="", after=(), delay=None):
    pairs = (assignment.split("=", 1) for assignment in affect.split(";") if assignment)
    return Event(
        condition and parse_condition(condition),
        tuple((state.strip(), parse(value)) for state, value in pairs),
        tuple(after),
        delay and parse(delay),
    )


def flat(parameters=(), derived=(), states=(), events=(), step=0.01, duration=1.0, name="model"):
    """A parameter reads `10 pF`, a derived variable `formula [unit]`, a state `rate; start [unit]`."""
    quantities = {name: split_quantity(str(text)) for name, text in dict(parameters).items()}
    formulas = {name: _parts(text) for name, text in dict(derived).items()}
    rates = {name: _parts(text) for name, text in dict(states).items()}
    return FlatModel(
        name,
        {name: Parameter(value, unit or None) for name, (value, unit) in quantities.items()},
        {name: Derived(exprs[0], dimension) for name, (exprs, dimension) in formulas.items()},
        {name: State(*exprs, dimension=dimension) for name, (exprs, dimension) in rates.items()},
        dict(events),
        Settings(step, duration),
    )
