"""Symbolic execution of NMODL: statements run in order, on formulas in place of numbers.

Calls are inlined and loops are unrolled. Unless its condition is a constant, both branches of an `if` are
run, and their results are merged. `solving` adds the statements that belong to SOLVE.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, Problem, did_you_mean, listed
from nml_bridge.formats.nmodl import syntax
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.self_events import DUE, MOVES, PENDING, SENDS, SENT_FLAG, Equalities
from nml_bridge.formats.nmodl.syntax import CALL, INDEX, PRIME, Body, Mechanism, Routine
from nml_bridge.formats.nmodl.text import COPY_FROM_ION, RETURN
from nml_bridge.formats.nmodl.values import UNSET, Values, truth
from nml_bridge.model.expr import (
    COMPARISONS,
    FALSE,
    FUNCTIONS,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    is_condition,
    mul,
    op,
    piecewise,
    sub,
)

_SAME_NAME = "exp log log10 sqrt ceil floor sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc"
_BUILT_IN = {name: name for name in _SAME_NAME.split()} | {
    "fabs": "abs",
    "fmin": "min",
    "fmax": "max",
    "pow": "^",
}
_WITHOUT_EFFECT = ("printf", "at_time")
_EVENT_FUNCTIONS = ("net_send", "net_move", "net_event")
_OF_SEGMENT = ("diam", "area")
_SIMULATION_WIDE = ("t", "dt", "celsius")
Scope = dict[str, Expr]


@dataclass
class _Frame:
    """One call of a routine. Its `scopes` hold the arguments, and then the locals of each open block."""

    routine: Routine
    scopes: list[Scope]
    external_inputs_read: set[str] = field(default_factory=set)


def element_names(name: str, length: int | None) -> list[str]:
    """List the elements of an array, as in `x[0]`. A scalar is its own only element."""
    return [name] if length is None else [f"{name}[{index}]" for index in range(length)]


class Executor(ABC):
    """The symbolic interpreter.

    `variables` has the present value of each variable that is declared for the whole file, and `assigned` the
    last place at which it was assigned. Only the `constants` may decide a loop's bounds or an index.
    `tables` are the data of FUNCTION_TABLEs. `in_ions` has what each variable of an ion holds in the ion
    itself, and `equalities` decide comparisons of the flag of an event.
    """

    def __init__(
        self, mechanism: Mechanism, constants: Mapping[str, float], tables: Mapping[str, FunctionTable]
    ) -> None:
        self.tables = tables
        self.in_ions: Scope = {}
        self.equalities: Equalities = {}
        self.mechanism, self.constants, self.values = mechanism, constants, Values()
        self.variables: Scope = {}
        self.assigned: dict[str, Location] = {}
        self.notices: dict[str, None] = {}
        self.where = mechanism.text.places[0]
        self._frames: list[_Frame] = []
        self._open_branches = self._steps = 0
        self._external_inputs = {"celsius", *(name for ion in mechanism.ions for name in ion.reads)}

    def error(self, cause: str, hint: str = "") -> BridgeError:
        return BridgeError(cause, self.where, hint)

    def notice(self, text: str, where: Location | None = None) -> None:
        self.notices[str(Problem(text, where or self.where))] = None

    @property
    def is_conditional(self) -> bool:
        return self._open_branches > 0

    @contextmanager
    def inside(self, routine: Routine, arguments: Scope) -> Iterator[_Frame]:
        """Open a call frame for a routine."""
        if len(self._frames) >= limits.NESTING:
            raise self.error(f"calls of '{routine.name}' nest deeper than the limit of {limits.NESTING}")
        self._frames.append(frame := _Frame(routine, [arguments]))
        yield frame
        self._frames.pop()
        if self._frames:
            self._frames[-1].external_inputs_read |= frame.external_inputs_read

    def run(self, routine: Routine, arguments: Scope | None = None) -> None:
        with self.inside(routine, {} if arguments is None else arguments) as frame:
            self.execute(routine.body, is_last=routine.kind in ("PROCEDURE", "INITIAL"))
        for table in (item for item in routine.body if isinstance(item, syntax.TableStatement)):
            text = (
                f"NEURON interpolates '{routine.name}' in a TABLE, unless usetable is 0; we use its formulas"
            )
            if stale := sorted(frame.external_inputs_read - set(table.depends)):
                text += f". The table also goes stale, since DEPEND lacks {listed(stale)}"
            self.notice(text, table.where)

    def execute(self, body: Body, is_last: bool = False, counter: Scope | None = None) -> None:
        """Run a block in a scope of its own. It `is_last` if nothing of its routine follows it."""
        scopes = self._frames[-1].scopes
        scopes.append(counter or {})
        self._steps += 1 + len(body)
        if self._steps > limits.NMODL_STATEMENTS:
            raise self.error(f"this takes more than the limit of {limits.NMODL_STATEMENTS:,} statements")
        for statement in body:
            self.where = statement.where
            self.execute_statement(statement, is_last and statement is body[-1])
        scopes.pop()

    def execute_statement(self, item: syntax.Statement, is_last: bool) -> None:
        match item:
            case syntax.Assignment(_, None, Op(name, _)) if name == RETURN + CALL:
                if not is_last:
                    raise self.error("VERBATIM returns other than at the end of a PROCEDURE or of INITIAL")
            case syntax.Assignment(_, None, Op(name, (Name(variable),))) if name == COPY_FROM_ION + CALL:
                if variable not in self.in_ions:
                    raise self.error(f"VERBATIM copies '{variable}' from an ion where its value is not known")
                self.variables[variable] = self.in_ions[variable]
            case syntax.Assignment(_, None, Op("net_send()", (delay, flag))) if SENDS in self.variables:
                self._set_timer(SENDS, op("+", Name("t"), self.value(delay)))
                self.assign(SENT_FLAG, self.value(flag))
                self.assign(PENDING, ONE)
            case syntax.Assignment(_, None, Op("net_move()", (time,))) if MOVES in self.variables:
                self._set_timer(MOVES, self.value(time))
            case syntax.Assignment(_, None, Op(name, (target, value))) if name == "state_discontinuity()":
                self.assign(self.key(target), self.value(value))
            case syntax.Assignment(_, None, Op(name, arguments)):
                self.call(name.removesuffix(CALL), arguments, is_statement=True)
            case syntax.Assignment(_, Name() | Op() as target, value):
                self.assign(self.key(target), self.value(value))
            case syntax.Locals(_, lengths):
                keys = (key for name, length in lengths.items() for key in element_names(name, length))
                self._frames[-1].scopes[-1].update({key: Name(UNSET + key) for key in keys})
            case syntax.Choice():
                self._execute_if(item, is_last)
            case syntax.Loop(_, counter, first, last, step, body):
                begin, end, stride = (
                    self._whole_number(part, "a loop's bound") for part in (first, last, step)
                )
                if stride < 1 or (end - begin) // stride > limits.NMODL_ARRAY:
                    raise self.error(f"a loop must count upward, at most {limits.NMODL_ARRAY} times")
                for index in range(begin, end + 1, stride):
                    own: Scope = {counter: Num(float(index))}
                    self.execute(body, counter=own)
                    if own[counter] != Num(index):
                        raise self.error(f"the loop changes its own counter '{counter}'")
            case syntax.Unsupported(_, construct):
                raise self.error(f"{construct} is not supported")
            case syntax.TableStatement():
                pass
            case _:
                self.execute_solver_statement(item)

    def _set_timer(self, count: str, time: Expr) -> None:
        self.assign(count, op("+", self.variables[count], ONE))
        self.assign(DUE, time)

    @abstractmethod
    def execute_solver_statement(self, item: syntax.Statement) -> None:
        """Run a SOLVE, or a statement that belongs in a KINETIC or LINEAR block."""

    def key(self, variable: Expr) -> str:
        """Return the name by which a scope knows a variable, with any index worked out."""
        match variable:
            case Op(_, (Name(name), index)):
                position = self._whole_number(index, "an index")
                prime = PRIME if name.endswith(PRIME) else ""
                return f"{name.removesuffix(PRIME)}[{position}]{prime}"
        assert isinstance(variable, Name)
        return variable.name

    def _whole_number(self, expr: Expr, what: str) -> int:
        value = self.values.number(self.value(expr), self.constants)
        if value is None or not math.isfinite(value) or value != int(value):
            raise self.error(f"{what} must be a whole number that no parameter or variable changes")
        return int(value)

    def scope_of(self, key: str) -> Scope:
        found = next((s for s in (*reversed(self._frames[-1].scopes), self.variables) if key in s), None)
        if found is not None:
            return found
        if key.endswith(PRIME):
            raise self.error(f"{key} stands outside a DERIVATIVE block, or is not the derivative of a STATE")
        raise self.error(f"'{key}' is not declared", did_you_mean(key, self.variables))

    def assign(self, key: str, value: Expr) -> None:
        scope = self.scope_of(key)
        if scope is self.variables:
            if key in _SIMULATION_WIDE:
                raise self.error(f"this assigns to '{key}', which belongs to the whole simulation")
            if key in _OF_SEGMENT or key in self.mechanism.pointers:
                raise self.error(f"this assigns to '{key}', which lies outside the mechanism")
            self.assigned[key] = self.where
        scope[key] = self.values.define(key, value, self.where, self.is_conditional)

    def _execute_if(self, item: syntax.Choice, is_last: bool) -> None:
        condition = self.condition(item.condition)
        if condition in (TRUE, FALSE):
            self.execute(item.then if condition == TRUE else item.otherwise, is_last)
            return
        scopes = [self.variables, *self._frames[-1].scopes]
        before = [dict(scope) for scope in scopes]
        self._open_branches += 1
        self.execute(item.then, is_last)
        then = [dict(scope) for scope in scopes]
        for scope, old in zip(scopes, before, strict=True):
            scope.update(old)
        self.execute(item.otherwise, is_last)
        self._open_branches -= 1
        for scope, other in zip(scopes, then, strict=True):
            for key in [key for key in other if other[key] != scope[key]]:
                value, had_gap = self.values.merge_branches(condition, other[key], scope[key])
                scope[key] = self.values.define(key, value, item.where, self.is_conditional)
                if had_gap:
                    text = f"exactly between its branches NEURON gives '{key}' no new value; we use a branch"
                    self.notice(text, item.where)

    def condition(self, expr: Expr) -> Expr:
        """Evaluate an expression as a test, as C does. A constant one gives TRUE or FALSE."""
        if not (isinstance(expr, Op) and is_condition(expr)):
            test = op("!=", self.value(expr), ZERO)
        elif expr.op in COMPARISONS:
            test = Op(expr.op, tuple(map(self.value, expr.args)))
        else:
            first, before = self.condition(expr.args[0]), dict(self.variables)
            test = Op(expr.op, (first, *map(self.condition, expr.args[1:])))
            if self.variables != before:
                raise self.error("a function with effects is called after && or ||, where C may skip it")
        if test.op in ("==", "!=") or (test.op == ">" and test.args[1] == ZERO):  # no flag is negative
            are_equal = self.equalities.get(frozenset(map(self.values.resolve_alias, test.args)))
            if are_equal is not None:
                return truth(are_equal == (test.op == "=="))
        known = self.values.number(test, {})
        return test if known is None else truth(known)

    def value(self, expr: Expr) -> Expr:
        """Evaluate an expression of the file to a formula over definitions and leaves."""
        if isinstance(expr, Num):
            return expr
        if isinstance(expr, Name) or expr.op == INDEX:
            scope = self.scope_of(key := self.key(expr))
            if scope is self.variables and key in self._external_inputs:
                self._frames[-1].external_inputs_read.add(key)
            return scope[key]
        if is_condition(expr):
            test = self.condition(expr)
            return Num(float(test == TRUE)) if test in (TRUE, FALSE) else piecewise([(ONE, test)], ZERO)
        if expr.op.endswith(CALL):
            return self.call(expr.op.removesuffix(CALL), expr.args)
        return _build_operation(expr.op, *map(self.value, expr.args))

    def call(self, name: str, arguments: tuple[Expr, ...], is_statement: bool = False) -> Expr:
        """Apply a built-in function, or inline a FUNCTION or PROCEDURE, and return its value."""
        routine, where = self.mechanism.routines.get(name), self.where
        if routine is None and name in _EVENT_FUNCTIONS:
            raise self.error(
                f"{name} is not supported here: only NET_RECEIVE may send an event, and only to itself"
            )
        if routine is None and name in _WITHOUT_EFFECT and is_statement:
            for argument in arguments:
                self.value(argument)
            return ZERO
        is_callable = (
            routine.kind in ("FUNCTION", "PROCEDURE", "FUNCTION_TABLE") if routine else name in _BUILT_IN
        )
        if not is_callable:
            raise self.error(
                f"'{name}' is no FUNCTION of this file, nor a function of mathematics that we know"
            )
        given = list(map(self.value, arguments))
        count = len(routine.arguments) if routine else FUNCTIONS.get(_BUILT_IN[name], 2)
        if len(given) != count:
            noun = "argument" if count == 1 else "arguments"
            raise self.error(f"'{name}' takes {count} {noun}, not {len(given)}")
        if routine is None:
            return op(_BUILT_IN[name], *given)
        if routine.kind == "FUNCTION_TABLE":
            return self._look_up(routine, given)
        scope: Scope = {name: Name(UNSET + name)} if routine.kind == "FUNCTION" else {}
        for label, value in zip(routine.arguments, given, strict=True):
            scope[label] = self.values.define(label, value, where, True) if isinstance(value, Op) else value
        self.run(routine, scope)
        self.where = where
        return scope[name] if routine.kind == "FUNCTION" else Name(UNSET + name)

    def _look_up(self, routine: Routine, arguments: list[Expr]) -> Expr:
        table = self.tables.get(routine.name)
        if table is None:
            cause = f"the data of the FUNCTION_TABLE '{routine.name}' lie outside the file"
            raise BridgeError(cause, routine.where, "the model's script gives them to NEURON")
        if table.arguments and len(arguments) != 1:
            raise BridgeError("a FUNCTION_TABLE of several arguments is not supported", routine.where)
        argument = arguments[0] if arguments else ZERO
        if isinstance(argument, Op):
            argument = self.values.define(f"{routine.name}_argument", argument, self.where)
        return self.values.define(routine.name, table.formula(argument), routine.where)


def _build_operation(operator: str, *args: Expr) -> Expr:
    """Apply an operator, dropping any factor of one: in NMODL that is only there to carry a unit."""
    if operator == "*" and ONE in args:
        return mul(*args)
    if operator == "neg" and isinstance(args[0], Num):
        return sub(ZERO, args[0])
    return args[0] if operator == "/" and args[1] == ONE else Op(operator, args)
