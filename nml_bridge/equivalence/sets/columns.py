"""Free variables for the values that differ between members.

Two models are equal in all members at once if their equations are equal for any value of each table, and the
tables are the same. So each column becomes a multiple of a product of free variables, and a column of the
second model that equals one of the first gets the same variable. A total of g*area thus pairs with a density
and an area, and a table of doubled values with a factor of two.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.equivalence.sets.generic_member import MemberColumn
from nml_bridge.model.expr import Expr, Name, Num, div, mul, power, product
from nml_bridge.model.layout import Indices, Values
from nml_bridge.model.units import parse_unit
from nml_bridge.model.variables import Derived, Parameter

_ROUNDING = 1e-12
_MOST_FITTED = 200  # members from which the powers of a product are estimated


@dataclass(eq=False)
class _Symbol:
    name: str
    values: Values
    like: Parameter
    sides: set[int]


class SharedColumns:
    """The columns of both generic members, as numbers and as formulas of shared free variables.

    `inexact` are the positions at which two columns that share a variable are furthest apart.
    """

    def __init__(self, sides: Sequence[Mapping[str, MemberColumn]], tolerance: float) -> None:
        self._tolerance = tolerance
        self._symbols: list[_Symbol] = []
        self.numbers: list[dict[str, Parameter]] = [{} for _ in sides]
        self.formulas: list[dict[str, Derived]] = [{} for _ in sides]
        self.inexact: set[int] = set()
        for side, columns in enumerate(sides):
            for name, (values, like) in columns.items():
                known = values[~np.isnan(values)]
                if np.allclose(known, known[:1], rtol=_ROUNDING, atol=0):
                    self.numbers[side][name] = _in_unit(float(known[0]) if len(known) else 0.0, like)
                else:
                    formula = self._express(np.nan_to_num(values), like, side)
                    self.formulas[side][name] = Derived(
                        formula, like.dimension, is_parameter=True, where=like.where
                    )

    @property
    def variables(self) -> dict[str, Parameter]:
        """The free variables, each at its value of greatest magnitude."""
        return {s.name: _in_unit(float(s.values[np.abs(s.values).argmax()]), s.like) for s in self._symbols}

    def _express(self, values: Values, like: Parameter, side: int) -> Expr:
        singles = ([1 if other is symbol else 0 for other in self._symbols] for symbol in self._symbols)
        for powers in (*singles, self._fit_powers(values)):
            if any(powers) and (factor := self._factor(values, powers)) is not None:
                used = [(symbol, count) for symbol, count in zip(self._symbols, powers, strict=True) if count]
                for symbol, _ in used:
                    symbol.sides.add(side)
                above = product(power(Name(s.name), Num(float(count))) for s, count in used if count > 0)
                below = product(power(Name(s.name), Num(float(-count))) for s, count in used if count < 0)
                return div(mul(Num(factor), above), below)
        self._symbols.append(_Symbol(f"table {len(self._symbols) + 1}", values, like, {side}))
        return Name(self._symbols[-1].name)

    def _fit_powers(self, values: Values) -> list[int]:
        """Estimate the whole powers of the variables whose product the values are, by their logarithms."""
        table = np.array([symbol.values for symbol in self._symbols] + [values])
        usable = table[:, (table != 0).all(axis=0)]
        usable = np.log(np.abs(usable[:, :: 1 + usable.shape[1] // _MOST_FITTED]))
        if len(self._symbols) < 2 or usable.shape[1] <= len(table) or not np.isfinite(usable).all():
            return []
        centred = usable - usable.mean(axis=1, keepdims=True)
        return [round(x) for x in np.linalg.lstsq(centred[:-1].T, centred[-1], rcond=1e-9)[0].tolist()]

    def _factor(self, values: Values, powers: Sequence[int]) -> float | None:
        """Return the constant by which a product of variables gives the values, if there is one."""
        monomial = np.ones(len(values))
        for symbol, count in zip(self._symbols, powers, strict=True):
            if count:
                monomial = monomial * symbol.values ** float(count)
        largest = np.abs(values).argmax()
        factor = float(values[largest] / monomial[largest])
        factor = 1.0 if abs(factor - 1) <= self._tolerance else factor
        errors = np.abs(values - factor * monomial)
        if not (errors <= self._tolerance * np.abs(values)).all():
            return None
        if (errors > _ROUNDING * np.abs(values)).any():
            self.inexact |= {int(errors.argmax()), int(np.nan_to_num(errors / np.abs(values)).argmax())}
        return factor

    def split(self) -> tuple[int, list[Indices]]:
        """Choose a position that may show a difference, and parts in each of which more columns may pair.

        If two columns are proportional in most members, the parts are those and the rest. Otherwise they are
        the members that have one value, in the unpaired column that has the fewest.
        """
        lone = [[s for s in self._symbols if s.sides == {side}] for side in (0, 1)]
        pairs = [(x, y) for x in lone[0] for y in self._symbols if 1 in y.sides]
        pairs += [(x, y) for y in lone[1] for x in self._symbols if 0 in x.sides and x not in lone[0]]
        agreements = [self._where_proportional(x.values, y.values) for x, y in pairs]
        best = max((found for found in agreements if not found.all()), key=np.count_nonzero, default=None)
        candidates = [*lone[0], *lone[1]] or self._symbols
        classes = min((np.unique(s.values, return_inverse=True)[1] for s in candidates), key=np.max)
        suspect = int(np.abs(candidates[0].values).argmax()) if best is None else int(best.argmin())
        if best is not None and classes.max() > 1 and 2 * best.sum() > len(best):
            classes = best.astype(np.int64)
        order = np.argsort(classes, kind="stable")
        return suspect, np.split(order, np.flatnonzero(np.diff(classes[order])) + 1)

    def _where_proportional(self, x: Values, y: Values) -> np.ndarray:
        """Mark the members in which the values are equal, or else have their usual ratio."""
        ratios = y[x != 0] / x[x != 0]
        found = (
            np.isclose(y, factor * x, rtol=self._tolerance, atol=0) for factor in (1.0, np.median(ratios))
        )
        return max(found, key=np.count_nonzero)


def _in_unit(value: float, like: Parameter) -> Parameter:
    return replace(like, value=parse_unit(like.unit).from_coherent(value) if like.unit else value)
