"""The intermediate representation: a directed acyclic graph of arithmetic operations.

Nodes are hash-consed: asking for an operation that exists returns its node, which is common subexpression
elimination. An operation on constants is computed at once, which is constant folding.

>>> graph = Graph()
>>> v, m = graph.variable(), graph.variable()
>>> v * m is m * v
True
>>> (graph.constant(120.0) * graph.number(0.5)).value
60.0
>>> [node.op for node in operations([v * m + graph.apply("exp", m * v)])]
['*', 'exp', '+']

A node stands for `size` values, one for each member of a set; one of size 1 serves all members alike.

A *number* may enter the kernel's code, but a *constant* is data for it. A constant's value is a float, or in
a sweep an array with one entry for each run. Where it differs between members it has two axes: members, and
runs or 1.

The graph notes how each constant was computed, and what was decided from it. `Graph.update` can thus give the
parameters new values, and tell whether lowering would have made the same graph from those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from hashlib import sha256
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import Name, Op

# The bits of `Node.varies`. A discrete term changes only between steps, and a continuous one with the states.
TIME, DISCRETE, CONTINUOUS = 1, 2, 4

Indices = NDArray[np.int64]
_Outcome = TypeVar("_Outcome")

CROSS_SET_OPS = ("gather", "sum")
_ARGUMENTS = "abc"
_COMMUTING = frozenset({"+", "*", "and", "or"})


class IndexMap:
    """A link between sets: for each member of one, a member of another, which has `target_size` members.

    `Graph.link` makes equal links one object, so they are compared by identity.
    """

    def __init__(self, members: Indices, target_size: int) -> None:
        self.members, self.target_size = members, target_size
        self.is_range = bool((np.diff(members) == 1).all())
        self.is_identity = self.is_range and len(members) == target_size

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def reached(self) -> Indices:
        """The members of the other set that are named at least once."""
        return np.flatnonzero(np.bincount(self.members))

    def add_up(self, values: Any) -> Any:
        """Return, for each member of the other set, the sum of a constant's values that name it."""
        terms = np.atleast_2d(values)
        totals = np.zeros((self.target_size, terms.shape[1]))
        np.add.at(totals, self.members, terms)
        return totals


class Node:
    """A number, a constant, a variable, or an operation on other nodes.

    `varies` holds the bits TIME, DISCRETE and CONTINUOUS, and so is false for a number or a constant. `op` is
    "number", "constant", "variable", an operator of `Expr`, or one that only kernels have:

    - select(value, condition, otherwise), copy(x), and phi1(z) = (exp(z) - 1)/z;
    - draw(key, count), a random number;
    - trap(x, y, x/y, exp(x/y)) = vtrap(x, y);
    - follow(time, address), which reads one of the `Waveforms`;
    - gather(x) = x[link], and sum(x), which adds each x to the member that its link names.

    `data` is a constant's present value, for whoever reads it anew in each run. All else reads `value`.
    """

    __slots__ = ("args", "data", "exact", "graph", "index", "link", "op", "size", "varies")
    link: IndexMap

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], varies: int, value: Any = None, size: int = 1
    ) -> None:
        self.graph, self.op, self.args, self.varies = graph, op, args, varies
        self.data, self.size = value, size
        self.exact = False  # whether it must round just as written
        self.index = len(graph.nodes)
        graph.nodes.append(self)

    @property
    def value(self) -> Any:
        """A constant's value. The graph cannot know what is made of it, so `update` will not change it."""
        self.graph.pinned.add(self)
        return self.data

    def is_number(self, value: float) -> bool:
        return self.op == "number" and bool(self.data == value)

    def __add__(self, other: Node) -> Node:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Node) -> Node:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Node) -> Node:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Node) -> Node:
        return self.graph.apply("/", self, other)

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    def __and__(self, other: Node) -> Node:
        return self.graph.apply("and", self, other)

    def __invert__(self) -> Node:
        return self.graph.apply("not", self)

    def __pow__(self, exponent: int) -> Node:
        if exponent <= 0:
            return self.graph.one / self**-exponent if exponent else self.graph.one
        if exponent == 1:
            return self
        root = self ** (exponent // 2)  # exponentiation by squaring
        return root * root * self if exponent % 2 else root * root

    def choose(self, value: Node, otherwise: Node) -> Node:
        """Return `value` where this condition holds, and `otherwise` elsewhere."""
        return value if value is otherwise else self.graph.apply("select", value, self, otherwise)

    def with_args(self, args: Iterable[Node]) -> Node:
        """Return the same operation on other arguments."""
        if self.op in CROSS_SET_OPS:
            (source,) = args
            return (source.gather if self.op == "gather" else source.scatter_add)(self.link)
        return self.graph.apply(self.op, *args)

    def gather(self, link: IndexMap) -> Node:
        """Return this node's value at each of the members that a link names."""
        graph = self.graph
        if self.size == 1 or link.is_identity:
            return self
        if not self.varies:
            return graph.compute(lambda values: values[link.members], self)
        if self.op == "gather":
            return self.args[0].gather(graph.link(self.link.members[link.members], self.link.target_size))
        return graph.cross_set_op("gather", self, link, len(link))

    def at_members(self, members: Sequence[int]) -> Node:
        """Return this node at a few members, computed for those alone."""
        if self.size == 1:
            return self
        link, new = self.graph.link(np.array(members), self.size), dict[Node, Node]()
        for node in operations([self], lambda node: node.size != 1 and node.op not in CROSS_SET_OPS):
            new[node] = node.with_args(new.get(arg) or arg.gather(link) for arg in node.args)
        return new.get(self) or self.gather(link)

    def scatter_add(self, link: IndexMap) -> Node:
        """Return, for each member of the link's other set, the sum of this node's values that name it."""
        graph = self.graph
        if link.is_identity or self is graph.zero:
            return self
        if self.varies:
            return graph.cross_set_op("sum", self, link, link.target_size)
        return graph.compute(link.add_up, self)


# Variables and their new values, all of which are computed before any is assigned.
Block = dict[Node, Node]


class Graph:
    """Makes and owns the nodes. `variables` are those that the kernel stores and assigns."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.variables: list[Node] = []
        self.origins: dict[Node, tuple[str, tuple[Node, ...]]] = {}  # how each constant was computed
        self.pinned: set[Node] = set()
        self._recipes: list[tuple[Node, Callable[..., Any], tuple[Node, ...]]] = []
        self._decisions: dict[tuple[Callable[..., Any], tuple[Node, ...]], Any] = {}
        self._known: dict[object, Node] = {}
        self._links: dict[tuple[bytes, int], IndexMap] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def number(self, value: float) -> Node:
        key = float(value).hex()
        if key not in self._known:
            self._known[key] = Node(self, "number", (), 0, float(value))
        return self._known[key]

    def constant(self, value: Any) -> Node:
        """Make a new constant. One that is the same for all members gets size 1."""
        value, size = _compact(value)
        return Node(self, "constant", (), 0, value, size)

    def compute(self, function: Callable[..., Any], *constants: Node) -> Node:
        """Make a new constant, which is a function of the values of others."""
        node = self.constant(function(*(constant.data for constant in constants)))
        self._recipes.append((node, function, constants))
        return node

    def decide(self, function: Callable[..., _Outcome], *constants: Node) -> _Outcome:
        """Return a function of the values of some constants, on which the graph's shape may depend."""
        if (function, constants) not in self._decisions:
            self._decisions[function, constants] = function(*(constant.data for constant in constants))
        outcome: _Outcome = self._decisions[function, constants]
        return outcome

    def update(self, given: Mapping[Node, Any]) -> list[Node] | None:
        """Give new values to some constants and those computed from them, and return all that changed.

        If the graph would be another with these values, change nothing and return None.
        """
        new: dict[Node, Any] = {}

        def accept(node: Node, value: Any) -> bool:
            value, size = _compact(value)
            if size == node.size and not _is_identical(value, node.data):
                new[node] = value
            return size == node.size and not (node in new and node in self.pinned)

        def again(function: Callable[..., Any], constants: tuple[Node, ...]) -> Any:
            return function(*[new.get(constant, constant.data) for constant in constants])

        if not all(accept(node, value) for node, value in given.items()):
            return None
        is_unaffected = new.keys().isdisjoint
        for node, function, constants in self._recipes if new else ():
            if not is_unaffected(constants) and not accept(node, again(function, constants)):
                return None
        for (function, constants), outcome in self._decisions.items() if new else ():
            if not is_unaffected(constants) and again(function, constants) != outcome:
                return None
        for node, value in new.items():
            node.data = value
        return list(new)

    def variable(self, varies: int = CONTINUOUS, size: int = 1) -> Node:
        self.variables.append(Node(self, "variable", (), varies, size=size))
        return self.variables[-1]

    def link(self, members: Indices, target_size: int) -> IndexMap:
        members = np.ascontiguousarray(members, dtype=np.int64)
        key = sha256(members.data).digest(), target_size
        if key not in self._links:
            self._links[key] = IndexMap(members, target_size)
        return self._links[key]

    def cross_set_op(self, op: str, source: Node, link: IndexMap, size: int) -> Node:
        if not len(link):
            return self.zero
        key = (op, source, link)
        if key not in self._known:
            self._known[key] = Node(self, op, (source,), source.varies, size=size)
            self._known[key].link = link
        return self._known[key]

    def apply(self, op: str, *args: Node) -> Node:
        """Return the node of an operation, which is made only if it is new, not trivial and not constant."""
        if op in _COMMUTING and args[0].index > args[1].index:
            args = args[::-1]
        if op in ("+", "-", "*", "/"):
            neutral = self.zero if op in "+-" else self.one
            if args[1] is neutral or (args[0] is neutral and op in _COMMUTING):
                return args[0] if args[1] is neutral else args[1]
        key = (op, args)
        if key not in self._known:
            varies, size = 0, 1
            for arg in args:
                varies |= arg.varies
                if arg.size != 1:
                    size = arg.size
            self._known[key] = Node(self, op, args, varies, size=size) if varies else self._fold(op, args)
        return self._known[key]

    def _fold(self, op: str, args: tuple[Node, ...]) -> Node:
        if op == "trap":
            return self.apply("vtrap", *args[:2])
        if all(arg.op == "number" for arg in args):
            value = _evaluate(op, *(arg.data for arg in args))
            if isinstance(value, float):
                return self.number(value)
        constant = self.compute(partial(_evaluate, op), *args)
        self.origins[constant] = (op, args)
        return constant


def _evaluate(op: str, *operands: Any) -> Any:
    if op == "phi1":
        (z,) = operands
        return np.where(z == 0, 1.0, np.expm1(z) / z)[()]
    values = dict(zip(_ARGUMENTS, operands, strict=False))
    has_arrays = any(isinstance(value, np.ndarray) for value in operands)
    return (evaluate_arrays if has_arrays else evaluate)(_expression(op, len(operands)), values)


@cache
def _expression(op: str, count: int) -> Op:
    return Op("piecewise" if op == "select" else op, tuple(map(Name, _ARGUMENTS[:count])))


def _compact(value: Any) -> tuple[Any, int]:
    """Return a constant's value and size, which is 1 if it is the same for all members."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        if not (value == value[:1]).all() and len(value) > 1:
            return value, len(value)
        value = value[0] if len(value) else np.zeros(1)
        value = value.item() if len(value) == 1 else value
    return value, 1


def _is_identical(one: Any, other: Any) -> bool:
    """Compare bit for bit, which tells the two zeros apart, and finds NaN equal to itself."""
    return np.asarray(one, float).tobytes() == np.asarray(other, float).tobytes()


class Substitution:
    """A function from a node to its copy, with other nodes in the place of some that are not constant."""

    def __init__(self, replacements: Mapping[Node, Node]) -> None:
        self._new = dict(replacements)
        self._varies = 0
        for old in replacements:
            self._varies |= old.varies

    def __call__(self, root: Node) -> Node:
        new = self._new
        for node in operations([root], lambda node: node.varies & self._varies and node not in new):
            args = tuple([new.get(arg, arg) for arg in node.args])
            new[node] = node if args == node.args else node.with_args(args)
        return new.get(root, root)

    def of_values(self, block: Mapping[Node, Node]) -> Block:
        """Substitute in a block's values, and keep its targets."""
        return {target: self(value) for target, value in block.items()}


def operations(roots: Iterable[Node], within: Callable[[Node], object] = bool) -> list[Node]:
    """List the operations that `roots` need, in topological order, going only through nodes `within`."""
    order, seen = [], set()
    pending = [(root, False) for root in roots][::-1]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif node.args and node not in seen and within(node):
            seen.add(node)
            pending.append((node, True))
            pending.extend([(arg, False) for arg in node.args[::-1]])
    return order
