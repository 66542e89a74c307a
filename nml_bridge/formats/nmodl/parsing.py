"""Parsing NMODL with NEURON's own parser, and converting its tree to that of `syntax`.

Python cannot see where that parser found a node. The tree is therefore read in the order of the text, and
each name is looked for after the one before it.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, how_to_install_neuron
from nml_bridge.formats.nmodl import syntax
from nml_bridge.formats.nmodl.syntax import (
    CALL,
    INDEX,
    PRIME,
    Body,
    Declaration,
    Ion,
    Mechanism,
    Routine,
    Species,
)
from nml_bridge.formats.nmodl.text import Text, too_deep
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, Op, neg, op

_EXTENSION = "neuron.nmodl._nmodl"
_OPERATORS = {"&&": "and", "||": "or"}
_DECLARING = {"ParamBlock": "PARAMETER", "AssignedBlock": "ASSIGNED", "StateBlock": "STATE"}
_NAMED_ROUTINES = {
    f"{word.title()}Block": word for word in ("PROCEDURE", "FUNCTION", "DERIVATIVE", "KINETIC", "LINEAR")
} | {"NonLinearBlock": "NONLINEAR", "DiscreteBlock": "DISCRETE", "FunctionTableBlock": "FUNCTION_TABLE"}
_MAIN_ROUTINES = {
    "InitialBlock": "INITIAL",
    "BreakpointBlock": "BREAKPOINT",
    "NetReceiveBlock": "NET_RECEIVE",
}
_WITHOUT_EFFECT = ("UnitState", "ThreadSafe", "ConductanceHint", "MutexLock", "MutexUnlock", "Define")
_OUTSIDE = "its value lies outside the file"
_REFUSED = {
    "BbcorePointer": ("BBCOREPOINTER", _OUTSIDE),
    "External": ("EXTERNAL", _OUTSIDE),
    "RandomVarList": ("RANDOM", "it draws from a stream of NEURON's"),
    "ElectrodeCurrent": ("ELECTRODE_CURRENT", "an electrode is no channel, pool or synapse"),
    **{f"{word.title()}Block": (word, "it is no equation") for word in ("CONSTRUCTOR", "DESTRUCTOR")},
}
_KEYWORDS = {"LonDiffuse": "LONGITUDINAL_DIFFUSION", "ForNetcon": "FOR_NETCONS", "InitialBlock": "INITIAL"}


@cache
def _parser() -> Any:
    """Load the extension module of `neuron.nmodl`, and nothing else of NEURON.

    Importing `neuron` itself would load any compiled mechanisms in the working directory.
    """
    if _EXTENSION not in sys.modules:
        package = find_spec("neuron")
        folders = [
            str(Path(folder, "nmodl")) for folder in package and package.submodule_search_locations or ()
        ]
        spec = PathFinder.find_spec(_EXTENSION, folders)
        if spec is None or spec.loader is None:
            raise ImportError(_EXTENSION)
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[_EXTENSION] = module
    return sys.modules[_EXTENSION]


def parse_nmodl(text: Text) -> Mechanism:
    """Parse preprocessed code. This needs NEURON 9 to be installed."""
    try:
        driver = _parser().NmodlDriver()
    except ImportError:
        cause = "reading a .mod file needs the parser of NEURON 9, which is not installed"
        raise BridgeError(cause, Location(text.files[0]), how_to_install_neuron()) from None
    try:
        program = driver.parse_string(text.code)
    except (RuntimeError, ValueError, IndexError) as error:
        first = str(error).partition("\n")[0]
        found = re.search(r"(?:Error : )(.*?) *\[Location : (\d+)", first)
        where = text.places[min(int(found[2]), len(text.places)) - 1] if found else Location(text.files[0])
        raise BridgeError(f"this is not valid NMODL: {found[1] if found else first}"[:200], where) from None
    return _Reader(text).read(program)


def _kind(node: Any) -> str:
    return str(node.get_node_type_name())


class _Reader:
    """Converts NEURON's tree by recursive descent, with a method for each kind of node.

    A cursor follows along in the text, and `where` is the line on which it last found a word.
    """

    def __init__(self, text: Text) -> None:
        self.text, self.mechanism, self._position = text, Mechanism(text), 0
        self.where = text.places[0]

    def seek(self, word: str) -> Location:
        """Move the cursor past the next occurrence of a word, if there is one, and return its place."""
        pattern = re.escape(word) if word == "~" else rf"(?<![A-Za-z_]){re.escape(word)}\b"
        if found := re.compile(pattern).search(self.text.code, self._position):
            self._position, self.where = found.end(), self.text.place(found.start())
        return self.where

    def name(self, node: Any) -> str:
        self.seek(name := str(node.get_node_name()))
        return name

    def unit(self, node: Any) -> str:
        text = str(node.get_node_name()) if node else ""
        for word in re.findall(r"[A-Za-z_]\w*", text):
            self.seek(word)
        return text.strip()

    def number(self, node: Any) -> float:
        if not math.isfinite(value := float(node.value)):
            raise BridgeError("a number is too large for double precision", self.where)
        return value

    def refuse_if_unsupported(self, node: Any) -> None:
        if _kind(node) in _REFUSED:
            keyword, reason = _REFUSED[_kind(node)]
            raise BridgeError(f"{keyword} is not supported: {reason}", self.seek(keyword))

    def read(self, program: Any) -> Mechanism:
        for block in program.blocks:
            self.refuse_if_unsupported(block)
            self.block(block, _kind(block))
        if not self.mechanism.name:
            cause = "the file has no NEURON block with a SUFFIX or POINT_PROCESS"
            raise BridgeError(cause, Location(self.text.files[0]))
        return self.mechanism

    def block(self, node: Any, kind: str) -> None:
        if kind == "NeuronBlock":
            self.seek("NEURON")
            for statement in node.statement_block.statements:
                self.refuse_if_unsupported(statement)
                self.neuron_statement(statement, _kind(statement))
        elif kind in _DECLARING:
            self.seek(_DECLARING[kind])
            for item in node.statements if kind == "ParamBlock" else node.definitions:
                given = item.value if kind == "ParamBlock" else item.start
                length = None if kind == "ParamBlock" else item.length
                self.declare(_DECLARING[kind], item.name, given, item.unit, length)
        elif kind == "ConstantBlock":
            self.seek("CONSTANT")
            for item in (statement.constant for statement in node.statements):
                self.declare("CONSTANT", item.name, item.value, item.unit)
        elif kind == "UnitBlock":
            self.seek("UNITS")
            for item in node.definitions:
                if _kind(item) == "UnitDef":
                    short = self.unit(item.unit1)
                    self.mechanism.unit_names[short] = self.unit(item.unit2)
                else:
                    self.declare("UNITS", item.name, item.value, item.unit2 or item.unit1, None, item)
        elif kind == "LocalListStatement":
            self.seek("LOCAL")
            for item in node.variables:
                self.declare("LOCAL", item.name, None, None)
        elif kind in _NAMED_ROUTINES or kind in _MAIN_ROUTINES:
            self.routine(node, kind)
        elif kind == "IndependentBlock":  # NEURON ignores it, whatever it names
            self.seek("INDEPENDENT")
            for item in node.variables:
                self.name(item)
        elif kind in ("BeforeBlock", "AfterBlock"):
            keyword = kind.removesuffix("Block").upper()
            where, name = self.seek(keyword), f"{keyword} {len(self.mechanism.routines)}"
            body = self.body(node.bablock.statement_block)
            self.mechanism.routines[name] = Routine(keyword, name, (), body, where)
        elif kind not in _WITHOUT_EFFECT:
            raise BridgeError(f"a block of the kind {kind} is not supported", self.where)

    def neuron_statement(self, node: Any, kind: str) -> None:
        mechanism = self.mechanism
        if kind == "Suffix":
            mechanism.kind, mechanism.name = self.name(node.type), self.name(node.name)
            mechanism.where = self.where
        elif kind == "Useion":
            where, name = self.seek("USEION"), self.name(node.name)
            reads, writes = (tuple(map(self.name, items)) for items in (node.readlist, node.writelist))
            mechanism.ions.append(
                Ion(name, reads, writes, node.valence and self.number(node.valence.value), where)
            )
        elif kind == "Nonspecific":
            mechanism.nonspecific += map(self.name, node.currents)
        elif kind == "Range":
            mechanism.range_names.update(map(self.name, node.variables))
        elif kind == "Global":
            mechanism.global_names.update(map(self.name, node.variables))
        elif kind == "Pointer":
            where = self.seek("POINTER")
            mechanism.pointers |= dict.fromkeys(map(self.name, node.variables), where)

    def name_and_length(self, node: Any, length: Any = None) -> tuple[str, int | None]:
        length = node.length if _kind(node) == "IndexedName" else length
        name, size = self.name(node), length and int(length.eval())
        if size is not None and not 0 < size <= limits.NMODL_ARRAY:
            raise BridgeError(f"the array '{name}' must have 1 to {limits.NMODL_ARRAY} elements", self.where)
        return name, size

    def declare(
        self, kind: str, node: Any, value: Any, unit: Any, length: Any = None, unit_constant: Any = None
    ) -> None:
        (name, size), where = self.name_and_length(node, length), self.where
        quantity = self.unit(unit_constant.unit1) if unit_constant and unit_constant.unit2 else ""
        variable = Declaration(kind, where, value and self.number(value), self.unit(unit), size, quantity)
        earlier = self.mechanism.variables.setdefault(name, variable)
        is_same = (earlier.value, earlier.length) == (variable.value, size)
        if earlier is not variable and (not is_same or "STATE" in (kind, earlier.kind)):
            raise BridgeError(f"'{name}' is declared twice, first at {earlier.where}", where)

    def routine(self, node: Any, kind: str) -> None:
        keyword = {**_NAMED_ROUTINES, **_MAIN_ROUTINES}[kind]
        where = self.seek(keyword)
        name = self.name(node.name) if kind in _NAMED_ROUTINES else keyword
        arguments = []
        for argument in getattr(node, "parameters", ()):
            arguments.append(self.name(argument.name))
            self.unit(argument.unit)
        unit, body, start = self.unit(getattr(node, "unit", None)), list[syntax.Statement](), Body()
        for item in () if keyword == "FUNCTION_TABLE" else node.statement_block.statements:
            inner = getattr(item, "expression", None)
            if keyword == "NET_RECEIVE" and inner and _kind(inner) == "InitialBlock":
                start = self.body(inner.statement_block)
            else:
                body += self.statement(item)
        routine = Routine(keyword, name, tuple(arguments), tuple(body), where, unit, start)
        earlier = self.mechanism.routines.get(name)
        if earlier and keyword not in ("INITIAL", "BREAKPOINT"):
            raise BridgeError(f"there is a second {name}, after that at {earlier.where}", where)
        if earlier:  # NEURON runs them one after the other, each with its own locals
            blocks = (syntax.Choice(part.where, ONE, part.body, ()) for part in (earlier, routine))
            routine = replace(earlier, body=tuple(blocks))
        self.mechanism.routines[name] = routine

    def body(self, block: Any) -> Body:
        return tuple(statement for node in block.statements for statement in self.statement(node))

    def statement(self, node: Any) -> Iterator[syntax.Statement]:
        kind = _kind(node)
        if kind in ("ExpressionStatement", "WrappedExpression", "DiffEqExpression", "ProtectStatement"):
            yield from self.statement(node.expression)
        elif kind == "BinaryExpression":
            where = self.peek(node.lhs)
            yield syntax.Assignment(where, self.expression(node.lhs), self.expression(node.rhs))
        elif kind == "FunctionCall":
            yield syntax.Assignment(self.peek(node), None, self.expression(node))
        elif kind == "LocalListStatement":
            yield syntax.Locals(
                self.seek("LOCAL"), dict(self.name_and_length(item.name) for item in node.variables)
            )
        elif kind == "IfStatement":
            yield self.choice([node, *node.elseifs], node.elses)
        elif kind == "StatementBlock":
            yield syntax.Choice(self.where, ONE, self.body(node), ())
        elif kind == "FromStatement":
            where, counter = self.seek("FROM"), self.name(node.name)
            first, last = self.expression(getattr(node, "from")), self.expression(node.to)
            step = self.expression(node.increment) if node.increment else ONE
            yield syntax.Loop(where, counter, first, last, step, self.body(node.statement_block))
        elif kind == "SolveBlock":
            where, block = self.seek("SOLVE"), self.name(node.block_name)
            method = node.method or node.steadystate
            yield syntax.SolveStatement(
                where, block, self.name(method) if method else "", bool(node.steadystate)
            )
        elif kind == "ReactionStatement":
            yield self.reaction(node)
        elif kind == "Conserve":
            yield syntax.Conserve(self.seek("CONSERVE"), self.species(node.react), self.expression(node.expr))
        elif kind == "Compartment":
            where, index = self.seek("COMPARTMENT"), self.name(node.index_name) if node.index_name else ""
            volume = self.expression(node.volume)
            yield syntax.Compartment(where, index, volume, tuple(map(self.name, node.species)))
        elif kind == "LinEquation":
            yield syntax.LinearEquation(self.seek("~"), self.expression(node.lhs), self.expression(node.rhs))
        elif kind == "TableStatement":
            where = self.seek("TABLE")
            depends = [*map(self.name, node.table_vars), *map(self.name, node.depend_vars)]
            self.seek("WITH")
            yield syntax.TableStatement(where, tuple(depends[len(node.table_vars) :]))
        elif kind not in _WITHOUT_EFFECT:
            keyword = (
                "~"
                if kind == "NonLinEquation"
                else _KEYWORDS.get(kind, kind.removesuffix("Statement").upper())
            )
            yield syntax.Unsupported(self.seek(keyword), keyword)

    def peek(self, node: Any) -> Location:
        """Return the place of a name that is yet to be read, without moving the cursor."""
        position = self._position
        where, self._position = self.seek(str(node.get_node_name())), position
        return where

    def choice(self, cases: list[Any], default: Any) -> syntax.Statement:
        """Convert a chain of `if` and `else if` to nested choices between two branches."""
        if len(cases) > limits.NESTING:
            raise BridgeError(f"an if has more than the limit of {limits.NESTING} branches", self.seek("if"))
        read = [(self.seek("if"), self.expression(c.condition), self.body(c.statement_block)) for c in cases]
        rest = self.body(default.statement_block) if default else ()
        for where, condition, body in reversed(read):
            rest = (syntax.Choice(where, condition, body, rest),)
        return rest[0]

    def reaction(self, node: Any) -> syntax.Statement:
        where, left = self.seek("~"), self.species(node.reaction1)
        right, forward = self.species(node.reaction2), self.expression(node.expression1)
        if node.op.eval() == "<<":
            return syntax.Reaction(where, (), left, forward, ZERO)
        backward = self.expression(node.expression2) if node.expression2 else ZERO
        return syntax.Reaction(where, left, right, forward, backward)

    def species(self, node: Any) -> Species:
        terms = []
        while node and _kind(node) == "BinaryExpression":
            node, last = node.lhs, node.rhs
            terms.append(last)
        return tuple(
            (int(item.value.eval()) if item.value else 1, self.expression(item.name))
            for item in filter(None, (node, *reversed(terms)))
        )

    def expression(self, node: Any, depth: int = 0) -> Expr:
        kind = _kind(node)
        while kind in ("WrappedExpression", "ParenExpression"):
            kind = _kind(node := node.expression)
        if depth > limits.EXPRESSION_DEPTH:
            raise too_deep(self.where)
        if kind in ("Double", "Float", "Integer"):
            return Num(self.number(node))
        if kind == "DoubleUnit":
            self.unit(node.unit)
            return Num(self.number(node.value))
        if kind == "BinaryExpression":
            symbol = str(node.op.eval())
            if symbol[0] in "<>" and _kind(node.lhs) == kind and node.lhs.op.eval() in ("==", "!="):
                raise BridgeError("C and NMODL group a == b < c differently", self.where, "add brackets")
            sides = self.expression(node.lhs, depth + 1), self.expression(node.rhs, depth + 1)
            return Op(_OPERATORS.get(symbol, symbol), sides)
        if kind == "UnaryExpression":
            operand = self.expression(node.expression, depth + 1)
            return op("not", operand) if node.op.eval() == "!" else neg(operand)
        if kind == "FunctionCall":
            name = self.name(node.name)
            return Op(name + CALL, tuple(self.expression(item, depth + 1) for item in node.arguments))
        if kind == "VarName" and not (node.at or node.index):
            return self.expression(node.name, depth)
        if kind == "IndexedName":
            return op(INDEX, self.expression(node.name, depth), self.expression(node.length, depth + 1))
        if kind == "PrimeName" and node.order.eval() == 1:
            return Name(self.name(node) + PRIME)
        if kind in ("Name", "String"):
            return Name(self.name(node)) if kind == "Name" else ZERO  # a string is only ever printed
        construct = "a derivative of higher order" if kind == "PrimeName" else f"'{_parser().to_nmodl(node)}'"
        raise BridgeError(f"{construct} is not supported", self.where)
