"""Which variables of a freshly flattened source have the very expressions that the model has.

Variables are paired, and each pair's own equations are compared with paired names standing for each other.
Any pairing is sound, since a wrong one only makes equations differ. No value is computed, so what is found
equal is equal for any external inputs. The order of terms and factors does not count, nor does a new name for
a part of a formula.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping

from nml_bridge.algebra.unit_factors import fold_unit_factors
from nml_bridge.lift.restore.same_members import SameMembers
from nml_bridge.model.expr import Expr, Name, Num, Op, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import OPERATORS, variable_of
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Varying

Item = Parameter | Derived | State | Event


def items_of(model: FlatModel) -> dict[str, Item]:
    return {**model.parameters, **model.derived, **model.states, **model.events}


class Matching:
    """Pairs the variables of a flattened source with the model's, and finds which were edited.

    `names` leads from the source's names to the model's, starting from the `known` pairs. `edited` are the
    source's names whose equation or value the model does not share, and `added` the model's states and events
    that the source lacks. The values of the `free` parameters do not count.
    """

    def __init__(
        self, source: FlatModel, model: FlatModel, known: Iterable[tuple[str, str]], free: Collection[str]
    ) -> None:
        model = model.mapped(fold_unit_factors)  # as the source's are, which an earlier release left out
        self.source, self.model = source, model
        self._old, self._new = items_of(source), items_of(model)
        self.names: dict[str, str] = {}
        self._taken: set[str] = set()
        self._pair_all(known)
        self.members = SameMembers(source, model)
        table: dict[Hashable, int] = {}
        self._forms = _Forms(source, self.names, table), _Forms(model, {n: n for n in self._taken}, table)
        self.edited = {old for old, new in self.names.items() if self._differs(old, new, old in free)}
        self.edited |= {*source.states, *source.events, *self._lost_results()} - self.names.keys()
        self.added = [name for name in (*model.states, *model.events) if name not in self._taken]

    def _pair(self, old: str, new: str, may_share: bool = False) -> bool:
        # Copies of an element may take their numbers from the same parameter.
        is_taken = new in self._taken and not (may_share and new in self.model.parameters)
        if old in self.names or is_taken or old not in self._old or new not in self._new:
            return False
        if not any(
            isinstance(self._old[old], kind) and isinstance(self._new[new], kind)
            for kind in (Parameter, Derived, State, Event)
        ):
            return False
        self.names[old] = new
        self._taken.add(new)
        return True

    def _pair_all(self, known: Iterable[tuple[str, str]]) -> None:
        """Pair by origin, by what is known and by name.

        What was renamed is paired by its place in a formula.
        """

        def origins(items: Mapping[str, Item]) -> dict[object, str]:
            traced = ((name, item) for name, item in items.items() if not isinstance(item, Parameter))
            return {(type(item), item.origin, item.over): name for name, item in traced if item.origin}

        in_model = origins(self._new)
        by_origin = [(name, in_model[key]) for key, name in origins(self._old).items() if key in in_model]
        for old, new in (*by_origin, *known):
            self._pair(variable_of(old), variable_of(new), may_share=True)
        for name in self._old:
            self._pair(name, name)
        pending = list(self.names.items()) if len(self.names) < len(self._old) else []
        while pending:
            old, new = pending.pop()
            parts = list(zip(_expressions(self._old[old]), _expressions(self._new[new]), strict=False))
            while parts:
                a, b = parts.pop()
                if isinstance(a, Op) and isinstance(b, Op) and (a.op, len(a.args)) == (b.op, len(b.args)):
                    parts += zip(a.args, b.args, strict=True)
                elif isinstance(a, Name) and isinstance(b, Name) and self._pair(a.name, b.name):
                    pending.append((a.name, b.name))

    def _differs(self, old: str, new: str, is_free: bool) -> bool:
        a, b = self._old[old], self._new[new]
        if isinstance(a, Parameter) and isinstance(b, Parameter):
            return not (is_free or self._same_value(a, b))
        old_forms, new_forms = self._forms
        return not self.members.same_set(a.over, b.over) or old_forms.of_item(a) != new_forms.of_item(b)

    def differs_only_in_start(self, old: str) -> bool:
        """Whether one of the source's states has the model's derivative, over the same members."""
        a, b = self._old[old], self._new.get(self.names.get(old, ""))
        if not (isinstance(a, State) and isinstance(b, State) and self.members.same_set(a.over, b.over)):
            return False
        return self._forms[0].of(a.derivative) == self._forms[1].of(b.derivative)

    def _same_value(self, a: Parameter, b: Parameter) -> bool:
        if not (isinstance(a, Varying) or isinstance(b, Varying)):
            return math.isclose(a.coherent, b.coherent, rel_tol=1e-13)
        return self.members.same_values(a, b)

    def _lost_results(self) -> list[str]:
        """List the source's results, such as an open fraction, that the model does not compute."""
        unpaired = [name for name in self.source.derived if name not in self.names]
        if not unpaired:
            return []
        used = set(names(*self.source.expressions()))
        in_model = {self._forms[1].of(Name(name)) for name in (*self.model.derived, *self.model.states)}
        return [
            name for name in unpaired if name not in used and self._forms[0].of(Name(name)) not in in_model
        ]

    @property
    def has_same_order_of_events(self) -> bool:
        order = [self.names[name] for name in self.source.events if name in self.names]
        return order == [name for name in self.model.events if name in self._taken]


def _expressions(item: Item) -> list[Expr]:
    if isinstance(item, Event):
        return [*item.expressions(), *(Name(name) for name in (*item.after, *dict(item.affect)))]
    if isinstance(item, State):
        return [item.derivative, item.initial]
    return [item.expression] if isinstance(item, Derived) else []


class _Forms:
    """Numbers each distinct expression of one model (value numbering).

    Two models that share the `table` can be compared by these numbers. A name that has one of the `labels`
    stands for itself, and any other for its definition.
    """

    def __init__(self, model: FlatModel, labels: Mapping[str, str], table: dict[Hashable, int]) -> None:
        self.model, self.labels, self.table = model, labels, table
        self._opened: dict[tuple[str, bool], Hashable] = {}

    def of_item(self, item: Item) -> Hashable:
        if not isinstance(item, Event):
            return tuple(map(self.of, _expressions(item)))
        return (
            *(part and self.of(part, in_event=True) for part in (item.condition, item.delay)),
            tuple((self._label(state), self.of(value, in_event=True)) for state, value in item.affect),
            *(tuple(map(self._label, leaders)) for leaders in (item.after, item.after_pre)),
        )

    def of(self, expr: Expr, in_event: bool = False) -> int:
        return self._number(self._form(expr, in_event, is_held=False))

    def _number(self, form: Hashable) -> int:
        return self.table.setdefault(form, len(self.table))

    def _label(self, name: str) -> Hashable:
        return name if name == "t" else self.labels.get(name) or (id(self), name)

    def _form(self, expr: Expr, in_event: bool, is_held: bool) -> Hashable:
        """Return a key that is the same for all orders of terms and factors.

        An event reads a derived variable as it was before the step's events, so the states in it are marked
        as held.
        """
        if isinstance(expr, Num):
            return f"{expr.value + 0.0:.14e}"
        if isinstance(expr, Name):
            definition = None if expr.name in self.labels else self.model.definitions.get(expr.name)
            if definition is None or uses(definition, "random"):
                return "name", self._label(expr.name), is_held and expr.name in self.model.assigned
            if (expr.name, in_event) not in self._opened:
                self._opened[expr.name, in_event] = self._form(definition, in_event, is_held=in_event)
            return self._opened[expr.name, in_event]
        if expr.op in OPERATORS:
            return expr.op, tuple(map(self._label, names(expr))), is_held
        parts = [self._form(arg, in_event, is_held) for arg in expr.args]
        if expr.op not in ("+", "*"):
            return expr.op, *map(self._number, parts)
        joined = (p[1:] if isinstance(p, tuple) and p[0] == expr.op else [self._number(p)] for p in parts)
        return expr.op, *sorted(number for numbers in joined for number in numbers)
