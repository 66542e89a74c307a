"""A model with sets as one without, in which each equation stands once.

Whatever differs between members is a parameter, which the comparison leaves free: a table, an operator such
as `sum(i_syn)`, and whether a region reaches the member at all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nml_bridge.model.expr import Expr, Name, Op, mul
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.printing import to_text
from nml_bridge.model.sets import OPERATORS, Region, operand, variable_of
from nml_bridge.model.variables import Event, Parameter
from nml_bridge.model.varying import Tabulated, Varying

_ANY_VALUE = 0.37


class Once:
    """`tables` are the parameters of `model` that differ between members, as `whole` has them.

    `operators` gives the operator for which each of the other new parameters stands.
    """

    def __init__(self, whole: FlatModel) -> None:
        self.whole = whole
        self.tables: dict[str, Parameter] = {}
        self.operators: dict[str, Op] = {}
        self._parameters = {name: self._plain(name, item) for name, item in whole.parameters.items()}
        derived = {
            name: replace(item, over=None, expression=self._alone(item.expression, item.over))
            for name, item in whole.derived.items()
        }
        states = {
            name: replace(
                s,
                over=None,
                derivative=self._alone(s.derivative, s.over),
                initial=self._alone(s.initial, s.over),
            )
            for name, s in whole.states.items()
        }
        events = {name: self._event(event) for name, event in whole.events.items()}
        outputs = [
            replace(file, columns=tuple(replace(c, name=variable_of(c.name)) for c in file.columns))
            for file in whole.outputs
        ]
        # An operand is a result too. Its columns share one id, so that they pair with none.
        read = [Column("", name) for node in self.operators.values() if (name := operand(node)) in derived]
        self.model = replace(
            whole,
            parameters=self._parameters,
            derived=derived,
            states=states,
            events=events,
            outputs=(*outputs, OutputFile("", "", (*read, *read))),
            sets={},
            morphologies={},
        )

    def _plain(self, name: str, item: Parameter) -> Parameter:
        value = item.value
        if isinstance(item, Varying):
            values = self.whole.layout.written(item)
            value = float(values[abs(values).argmax()]) if len(values) else 0.0
            if (values != value).any():
                self.tables[name] = item
        return Parameter(value, item.unit, where=item.where)

    def _event(self, event: Event) -> Event:
        alone = event.mapped(lambda expr: self._alone(expr, event.over))
        return replace(alone, over=None, after=(*event.after, *event.after_pre), after_pre=())

    def _alone(self, expr: Expr, reader: str | None) -> Expr:
        if isinstance(expr, Name):
            owner = self.whole.set_of(expr.name)
            is_partial = owner not in (None, reader) and isinstance(self.whole.sets[owner or ""], Region)
            return mul(self._presence(owner or ""), expr) if is_partial else expr
        if not isinstance(expr, Op):
            return expr
        if expr.op not in OPERATORS:
            return Op(expr.op, tuple(self._alone(arg, reader) for arg in expr.args))
        name = to_text(expr) + f" over {reader}" * (expr.op == "sum" and self._is_read_twice(expr, reader))
        self.operators[name], self._parameters[name] = expr, Parameter(_ANY_VALUE, over=reader)
        return Name(name)

    def _is_read_twice(self, operator: Op, reader: str | None) -> bool:
        """Sums of one variable into two sets are two quantities."""
        return self._parameters.get(to_text(operator), Parameter(0.0, over=reader)).over != reader

    def _presence(self, region: str) -> Expr:
        name, within = f"(within {region})", self.whole.sets[region].within
        if name not in self._parameters:
            column = np.asarray(self.whole.layout.index(within, region) >= 0, dtype=float)
            table = Tabulated(column=column.tolist(), over=within, where=self.whole.sets[region].where)
            self._parameters[name] = self._plain(name, table)
        return Name(name)
