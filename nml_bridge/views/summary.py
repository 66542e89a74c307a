"""What `inspect` shows: a model's channels, gates, parameters, equations and events."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml.units.converting import as_typed
from nml_bridge.model import latex, units
from nml_bridge.model.expr import Name, Num, uses
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.parsing import parse
from nml_bridge.model.printing import number_text, to_text
from nml_bridge.model.unit_system import system_of
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Described, Event, OverSet
from nml_bridge.model.varying import Varying
from nml_bridge.views.set_tables import set_tables, value_text
from nml_bridge.views.tables import Table, indented, latex_text, markdown_text, one_line

if TYPE_CHECKING:
    from nml_bridge.simulate.resting import Passive
    from nml_bridge.views.gates import ChannelView, GateCurves

_PREAMBLE = r"""\documentclass[fleqn]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\begin{document}"""
_HELPERS = {
    "vtrap": ("vtrap(x, y)", "x/(exp(x/y) - 1)"),
    "q10_correction": ("q10_correction(q, T_ref, T)", "q**((T - T_ref)/10)"),
}


class Summary:
    """A model for reading: `str` gives text, `to_latex` a document, and a notebook shows it typeset."""

    def __init__(self, model: FlatModel, channels: Sequence[ChannelView]) -> None:
        self._model, self._typed = model, as_typed(model)
        tables = [
            *(set_tables(model) if model.sets else ()),
            _rest_table(model),
            _channel_table(channels),
            _gate_table(model, channels),
            _parameter_table(model),
            _state_table(model, self._typed),
        ]
        self._tables = [table for table in tables if table.rows]

    def __str__(self) -> str:
        model = self._typed
        equations = {
            "Equations": [
                f"d{name}/dt = {to_text(state.derivative)}{_over(state)}"
                for name, state in model.states.items()
            ],
            "Derived variables": [
                f"{name} = {to_text(derived.expression)}"
                + _unit(derived.dimension, "  [{}]", model.typed_units)
                + _over(derived)
                for name, derived in model.derived.items()
            ],
            "Functions": [" = ".join(sides) for sides in _helpers_in(model)],
            "Events": [
                f"{name}: {_describe_event(event)}{_over(event)}" for name, event in model.events.items()
            ],
            "Output files": [
                f"{one_line(file.file_name)}: {', '.join(column.name for column in file.columns)}"
                for file in model.outputs
            ],
        }
        parts = [
            indented(one_line(model.name), self._overview()),
            *(table.to_text() for table in self._tables),
        ]
        return "\n\n".join([*parts, *(indented(title, lines) for title, lines in equations.items() if lines)])

    __repr__ = __str__

    def to_latex(self) -> str:
        """A whole document for pdfLaTeX, whose `align*` blocks can be copied into a paper."""
        model = self._typed
        equations = {
            "Equations": latex.state_equations(model.states),
            "Derived variables": latex.derived_equations(model.derived),
            "Functions": [
                latex.equation(latex.to_latex(parse(call)), parse(value))
                for call, value in _helpers_in(model)
            ],
            "Events": latex.event_rules(model.events),
        }
        return "\n\n".join(
            [
                _PREAMBLE,
                rf"{{\LARGE {latex_text(model.name)}}}\medskip",
                *map(latex_text, self._overview()),
                *(table.to_latex() for table in self._tables),
                *(
                    f"\\section*{{{t}}}\n{latex.block(rows, 'align*')}"
                    for t, rows in equations.items()
                    if rows
                ),
                r"\end{document}",
            ]
        )

    def _repr_markdown_(self) -> str:
        overview = "  \n".join(map(markdown_text, self._overview()))
        tables = [table.to_markdown() for table in self._tables]
        title = f"### {markdown_text(self._model.name)}"
        return "\n\n".join([title, overview, *tables, "**Equations**", self._typed._repr_latex_()])

    def _overview(self) -> list[str]:
        model, settings = self._model, self._model.settings
        counts = {"state variable": model.states, "parameter": model.parameters, "event": model.events}
        size = ", ".join(
            f"{len(items)} {kind}{'' if len(items) == 1 else 's'}" for kind, items in counts.items() if items
        )
        run = f"Runs for {number_text(settings.duration)} ms in steps of {number_text(settings.step)} ms"
        coherent = (
            "ms, mV, pA, nS, pF, mM, um and K" if model.morphologies else "ms, mV, pA, nS, pF, mM and K"
        )
        lines = [
            _description(model),
            f"{size}. {run}{temperature_text(model)}.",
            f"Equations are in {', '.join(model.typed_units) or coherent}.",
        ]
        return [line for line in lines if line]


def temperature_text(model: FlatModel) -> str:
    """Return text such as " at 22 degC", or "" if the model has no single temperature."""
    parameter = model.parameters.get(TEMPERATURE)
    if parameter is None or parameter.dimension != units.TEMPERATURE or isinstance(parameter, Varying):
        return ""
    return f" at {units.parse_unit('degC').from_coherent(parameter.coherent):.6g} degC"


def _helpers_in(model: FlatModel) -> list[tuple[str, str]]:
    return [sides for name, sides in _HELPERS.items() if any(uses(e, name) for e in model.expressions())]


def _description(item: Described) -> str:
    return one_line(item.info.get("description") or "")


def _over(item: OverSet) -> str:
    return f"  (over {item.over})" if item.over else ""


def _unit(dimension: Dimension | None, layout: str = "{}", typed_units: tuple[str, ...] = ()) -> str:
    return "" if dimension in (None, units.NONE) else layout.format(system_of(typed_units).name(dimension))


def _amount(value: float | None, unit: str, digits: int = 6) -> str:
    return "" if value is None else f"{value:.{digits}g} {unit}".rstrip()


def _conductance(channel: ChannelView) -> str:
    if channel.is_per_area and channel.conductance is not None:
        return _amount(units.parse_unit("mS_per_cm2").from_coherent(channel.conductance), "mS/cm2")
    return _amount(channel.conductance, "nS")


def _rest_table(model: FlatModel) -> Table:
    from nml_bridge.simulate.resting import passive_properties
    from nml_bridge.simulate.resting.rest import NoRestError

    title = "At rest, with the stimuli off"
    try:
        found = passive_properties(model)
    except BridgeError as error:
        cause = error.cause if isinstance(error, NoRestError) else str(error)
        return Table(title, ("no stable rest",), [(cause,)])
    rows = [
        (
            cell.name,
            _amount(cell.potential, _unit(model.dimension_of(cell.name)), 5),
            _resistance(cell),
            _amount(cell.time_constant, "ms", 4),
        )
        for cell in found
    ]
    return Table(title, ("name", "resting potential", "input resistance", "time constant"), rows)


def _resistance(cell: Passive) -> str:
    if cell.resistance is None:
        return ""
    unit = "Mohm" if cell.current == units.CURRENT else "kohm cm2"
    return _amount(units.parse_unit(unit).from_coherent(cell.resistance), unit, 5)


def _channel_table(channels: Sequence[ChannelView]) -> Table:
    rows = [
        (
            channel.name,
            channel.ion,
            _conductance(channel),
            _amount(channel.reversal, "mV"),
            " ".join(
                gate.name if gate.power == 1 else f"{gate.name}^{gate.power:g}" for gate in channel.gates
            ),
        )
        for channel in channels
    ]
    return Table("Channels", ("name", "ion", "conductance", "reversal", "gates"), rows)


def _gate_table(model: FlatModel, channels: Sequence[ChannelView]) -> Table:
    rows = [
        (gate.name, channel.name, _half_open(gate), _slowest(gate), held_text(model, gate))
        for channel in channels
        for gate in channel.gates
    ]
    return Table("Gates", ("name", "channel", "half open at", "largest time constant", "with"), rows)


def _half_open(gate: GateCurves) -> str:
    voltage = gate.half_voltage
    return "" if voltage is None else f"{voltage:z.1f} mV"


def _slowest(gate: GateCurves) -> str:
    return "instantaneous" if gate.time_constant is None else _amount(gate.time_constant.max(), "ms", 3)


def held_text(model: FlatModel, gate: GateCurves) -> str:
    """List the values at which other states were held for a gate's curves."""
    return ", ".join(
        f"{name} = {_amount(value, _unit(model.dimension_of(name)), 4)}" for name, value in gate.held.items()
    )


def _parameter_table(model: FlatModel) -> Table:
    rows = [
        (
            name,
            p.over or "",
            value_text(model, p) if isinstance(p, Varying) else number_text(p.value),
            "" if p.unit == "dimensionless" else p.unit or "",
            _description(p),
        )
        for name, p in model.parameters.items()
    ]
    return Table("Parameters", ("name", "over", "value", "unit", "description"), rows)


def _state_table(model: FlatModel, typed: FlatModel) -> Table:
    start = model.start_values()
    for name, state in model.states.items():
        if unit := _unit(state.dimension, typed_units=model.typed_units):
            start[name] = units.parse_unit(unit).from_coherent(start[name])
    rows = [
        (
            name,
            state.over or "",
            "" if state.over and math.isnan(start[name]) else _amount(start[name], ""),
            _unit(state.dimension, typed_units=model.typed_units),
            "" if isinstance(state.initial, Num) else to_text(state.initial),
            _description(state),
        )
        for name, state in typed.states.items()
    ]
    return Table("State variables", ("name", "over", "starts at", "unit", "from", "description"), rows)


def _describe_event(event: Event) -> str:
    causes = [f"when {to_text(event.condition)}"] if event.condition else []
    if leaders := [*event.after, *(f"pre({name})" for name in event.after_pre)]:
        delay = "" if event.delay is None else to_text(event.delay)
        if event.delay is not None and not isinstance(event.delay, Name):
            delay += " ms"
        causes.append(f"{delay} after {' or '.join(leaders)}".lstrip())
    return ", ".join([*causes, *(f"{state} <- {to_text(value)}" for state, value in event.affect)])
