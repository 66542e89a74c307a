"""Writing a model as a Python file that needs only NumPy.

A model's own text reaches the file in three ways, none of which can run: as an identifier that was checked,
as a string literal, or as one printable line of comment.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator

from nml_bridge.formats.python import runner
from nml_bridge.formats.python.plain_equations import plain_equations
from nml_bridge.formats.python.printing import HELPERS, number_code, python_names, to_code
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import Expr, Op, names, walk
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.variables import Event

_INDENT, _WIDTH = "    ", 100


def write_python(model: FlatModel) -> str:
    return _Writer(plain_equations(model)).text()


def _literal(text: str) -> str:
    """Return a string literal, in double quotes where that needs no further escape."""
    literal = repr(str(text))
    return literal if "'" in text or '"' in text else f'"{literal[1:-1]}"'


def _comment(*parts: object) -> str:
    text = "; ".join(str(part) for part in parts if part)
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return f"  # {line}" if line else ""


def _list_code(items: Iterable[str], start: str, end: str, depth: int = 0) -> str:
    """Join items between `start` and `end`: on one line if they fit, and otherwise on one line each."""
    texts, margin = list(items), _INDENT * depth
    line = f"{start}{', '.join(texts)}{end}"
    if len(margin + line) <= _WIDTH:
        return line
    return "\n".join([start, *(f"{_INDENT}{text}," for text in texts), end])


def _function(signature: str, body: Iterable[str]) -> str:
    return f"def {signature}:\n" + textwrap.indent("\n".join(body), _INDENT)


class _Writer:
    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self.names = python_names([*model.states, *model.parameters, *model.derived, *model.events])
        self.positions = {name: position for position, name in enumerate(model.states)}

    def text(self) -> str:
        model = self.model
        used = {node.op for expr in model.expressions() for node in walk(expr) if isinstance(node, Op)}
        parts = [
            f"{runner.HEAD}\n\n{self._constants()}",
            self._initial_state(),
            self._rhs(),
            *self._events(),
            *(helper for name, helper in HELPERS.items() if name in used),
            runner.AS_FLOATS,
            runner.WITH_EVENTS if model.events else runner.WITHOUT_EVENTS,
            runner.MAIN,
        ]
        return "\n\n\n".join(parts) + "\n"

    def _about(self, name: str) -> str:
        item = self.model.parameters.get(name) or self.model.equations[name]
        unit = unit_of(self.model, name).removeprefix("dimensionless")
        return _comment(unit, item.info.get("description") or item.info.get("label"))

    def _constants(self) -> str:
        model = self.model
        units = {name: unit_of(model, name) for name in ("t", *model.states)}
        headings = [f"{name} ({unit})" if unit else name for name, unit in units.items()]
        lines = [
            f"NAME = {_literal(model.name)}",
            f"STEP = {number_code(model.settings.step)}  # ms",
            f"DURATION = {number_code(model.settings.duration)}  # ms",
            _list_code(map(_literal, model.states), "STATES = [", "]"),
            _list_code(map(_literal, headings), "HEADINGS = [", "]"),
            "PARAMETERS = {",
            *(
                f"{_INDENT}{_literal(name)}: {number_code(item.coherent)},{self._about(name)}"
                for name, item in model.parameters.items()
            ),
            "}",
        ]
        return "\n".join(lines)

    def _read_parameters(self, used: Iterable[str]) -> list[str]:
        lines = [f"{self.names[n]} = p[{_literal(n)}]" for n in used if n in self.model.parameters]
        return ["p = as_floats(p)", *lines] if lines else []

    def _read_states(self, used: Iterable[str], vector: str) -> list[str]:
        states = sorted((name for name in used if name in self.positions), key=self.positions.__getitem__)
        return [f"{self.names[name]} = {vector}[{self.positions[name]}]" for name in states]

    def _define(self, definitions: dict[str, Expr]) -> list[str]:
        return [f"{self.names[n]} = {to_code(e, self.names)}{self._about(n)}" for n, e in definitions.items()]

    def _needed_by(self, exprs: list[Expr]) -> dict[str, Expr]:
        definitions = self.model.definitions
        return {name: definitions[name] for name in dependency_order(definitions, names(*exprs))}

    def _initial_state(self) -> str:
        definitions = dict(self.model.start_definitions)
        used = names(*definitions.values())
        body = [
            '"""Return the STATES at t = 0."""',
            *(["t = np.zeros(())"] if "t" in used else []),
            *self._read_parameters(used),
            *self._define(definitions),
            _list_code((self.names[name] for name in self.model.states), "return np.array([", "])", 1),
        ]
        return _function("initial_state(p=PARAMETERS)", body)

    def _rhs(self) -> str:
        derivatives = {name: state.derivative for name, state in self.model.states.items()}
        definitions = self._needed_by(list(derivatives.values()))
        used, taken = names(*definitions.values(), *derivatives.values()), set(self.names.values())
        slopes = {}
        for name in derivatives:
            slopes[name] = fresh_name(f"d{self.names[name]}_dt", taken)
            taken.add(slopes[name])
        sections = {
            "States": self._read_states(used, "y"),
            "Parameters": self._read_parameters(used),
            "Derived variables": self._define(definitions),
            "Derivatives": [f"{slopes[name]} = {to_code(e, self.names)}" for name, e in derivatives.items()],
        }
        body = [
            '"""Return the derivatives of the STATES, per ms."""',
            "t, y = np.asarray(t, float), np.asarray(y, float)",
        ]
        for heading, lines in sections.items():
            body += ["", f"# {heading}", *lines] if lines else []
        body.append(_list_code(slopes.values(), "return np.array([", "])", 1))
        return _function("rhs(t, y, p=PARAMETERS)", body)

    def _events(self) -> Iterator[str]:
        entries = []
        for name, event in self.model.events.items():
            bodies = {
                "condition": event.condition and self._return_value(event.condition),
                "affect": self._return_assignments(event),
                "delay": event.delay and self._return_value(event.delay),
            }
            fields = {"after": f"[{', '.join(map(_literal, event.after))}]"}
            for part, body in bodies.items():
                fields[part] = f"{part}_of_{self.names[name]}" if body else "None"
                if body:
                    yield _function(f"{fields[part]}(t, y, p=PARAMETERS, before=None)", body)
            pairs = (f'"{key}": {value}' for key, value in fields.items())
            entries.append(textwrap.indent(_list_code(pairs, f"{_literal(name)}: {{", "},", 1), _INDENT))
        about = [
            "# An event fires when its condition holds, or its delay after any event in `after`. Its affect",
            "# returns new values of states. Derived variables are computed from `before`, which holds the",
            "# states before the first event at this time.",
        ]
        yield "\n".join([*about, "EVENTS = {", *entries, "}"]) if entries else "EVENTS = {}"

    def _prepare_event(self, exprs: list[Expr]) -> list[str]:
        """Return the lines that give all that an event's expressions read its value."""
        definitions = self._needed_by(exprs)
        lines = ["t, y = np.asarray(t, float), np.asarray(y, float)"]
        lines += self._read_parameters(names(*definitions.values(), *exprs))
        if earlier := self._read_states(names(*definitions.values()), "before"):
            lines += ["before = y if before is None else np.asarray(before, float)", *earlier]
        return [*lines, *self._define(definitions), *self._read_states(names(*exprs), "y")]

    def _return_value(self, expr: Expr) -> list[str]:
        return [*self._prepare_event([expr]), f"return {to_code(expr, self.names)}"]

    def _return_assignments(self, event: Event) -> list[str]:
        if not event.affect:
            return ["return {}"]
        pairs = (f"{_literal(state)}: {self.names[state]}" for state in dict(event.affect))
        return [
            *self._prepare_event([value for _, value in event.affect]),
            *(f"{self.names[state]} = {to_code(value, self.names)}" for state, value in event.affect),
            _list_code(pairs, "return {", "}", 1),
        ]
