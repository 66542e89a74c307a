"""Writing a node as multiples of some states, plus a rest: for a gate, -(alpha + beta)*m + alpha.

Denominators, conditions and functions are treated as constants, and a product of two factors that both have
such multiples gives its tangent. So the multiples and the rest always add up to the node, though they may
themselves depend on the states. Over sets, the multiples are a sparse matrix in coordinate form.

>>> from nml_bridge.simulate.lowering.graph import Graph
>>> graph = Graph()
>>> m, alpha, beta = graph.variable(), graph.constant(2.0), graph.constant(3.0)
>>> form = Dependencies([m]).form(alpha * (graph.one - m) - beta * m, {m}, 1)
>>> slope, others = split_diagonal(form, m)
>>> slope.value, others.rest.value
(-5.0, 2.0)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Set
from typing import NamedTuple

import numpy as np

from nml_bridge.simulate.lowering.graph import IndexMap, Node, operations

_LINEAR = frozenset({"+", "-", "neg", "*", "/", "select", "min", "max", "gather", "sum"})
# A sum that many members read joins each of its terms to each of them. Where that gives more entries than
# this, and more than a few for each member, the sum is treated as a constant.
_MOST_ENTRIES = 20_000


class Entries(NamedTuple):
    """A sparsity pattern: member `rows[k]` of a node holds a multiple of member `columns[k]` of a state."""

    state: Node
    rows: IndexMap
    columns: IndexMap

    @property
    def is_diagonal(self) -> bool:
        return self.rows is self.columns and self.rows.is_identity


class LinearForm(NamedTuple):
    """A sum of multiples of states, plus a rest. Each multiple has one member for each of its entries."""

    multiples: dict[Entries, Node]
    rest: Node


def _linear_arguments(node: Node) -> tuple[Node, ...]:
    if node.op not in _LINEAR:
        return ()
    if node.op == "/":
        return node.args[:1]
    return node.args[::2] if node.op == "select" else node.args


class Dependencies:
    """Finds, with a cache, which of some `states` a node depends on, and how."""

    def __init__(self, states: Iterable[Node]) -> None:
        self._any = {state: frozenset({state}) for state in states}
        self._linear = dict(self._any)

    @staticmethod
    def _collect(
        root: Node, known: dict[Node, frozenset[Node]], arguments: Callable[[Node], tuple[Node, ...]]
    ) -> frozenset[Node]:
        for node in operations([root], lambda node: node not in known):
            parts = [known[arg] for arg in arguments(node) if known.get(arg)]
            known[node] = parts[0] if len(parts) == 1 else frozenset().union(*parts)
        return known.get(root, frozenset())

    def of(self, node: Node) -> frozenset[Node]:
        """Return the states that a node depends on at all."""
        return self._collect(node, self._any, lambda node: node.args)

    def linear(self, node: Node) -> frozenset[Node]:
        """Return the states of which a node holds multiples."""
        return self._collect(node, self._linear, _linear_arguments)

    def form(self, root: Node, states: Set[Node], size: int) -> LinearForm:
        """Write a node, over a set of `size` members, as multiples of `states` plus a rest."""
        graph, forms = root.graph, {}
        for state in states:
            same = _identity(state, state.size)
            forms[state] = LinearForm({Entries(state, same, same): graph.one}, graph.zero)
        for node in operations([root], lambda node: not states.isdisjoint(self.linear(node))):
            form = _combine(node, [forms.get(arg) or LinearForm({}, arg) for arg in node.args])
            forms[node] = form if form.multiples else LinearForm({}, node)
        return _broadcast(forms.get(root) or LinearForm({}, root), size)


def _identity(node: Node, size: int) -> IndexMap:
    return node.graph.link(np.arange(size), size)


def _times(first: Node, second: Node) -> Node:
    zero = first.graph.zero
    return zero if zero in (first, second) else first * second


def _minus(first: Node, second: Node) -> Node:
    return -second if first is first.graph.zero and second is not first else first - second


def _add_multiple(form: LinearForm, entries: Entries, multiple: Node) -> None:
    form.multiples[entries] = form.multiples[entries] + multiple if entries in form.multiples else multiple


def _combine(node: Node, forms: list[LinearForm]) -> LinearForm:
    """Return the form of an operation, from the forms of its arguments."""
    graph = node.graph
    if node.op == "gather":
        return _gather(forms[0], node.link) or LinearForm({}, node)
    if node.op == "sum":
        return _scatter_add(_broadcast(forms[0], len(node.link)), node.link)
    left, right = _broadcast(forms[0], node.size), _broadcast(forms[-1], node.size)
    if node.op == "neg":
        return LinearForm(
            {at: -multiple for at, multiple in left.multiples.items()}, _minus(graph.zero, left.rest)
        )
    first, second = node.args[0], node.args[-1]
    if node.op == "/":
        rest = left.rest if left.rest is graph.zero else left.rest / second
        return LinearForm({at: part / second.gather(at.rows) for at, part in left.multiples.items()}, rest)
    if node.op == "*":
        if left.multiples and right.multiples:
            rest = _minus(_times(left.rest, second) + _times(right.rest, first), node)
        else:
            rest = _times(left.rest, right.rest)
        product = LinearForm({}, rest)
        for form, other in ((left, second), (right, first)):
            for at, multiple in form.multiples.items():
                _add_multiple(product, at, multiple * other.gather(at.rows))
        return product
    pairs = {
        at: (left.multiples.get(at, graph.zero), right.multiples.get(at, graph.zero))
        for at in (*left.multiples, *right.multiples)
    }
    if node.op in ("select", "min", "max"):
        condition = node.args[1] if node.op == "select" else _takes_first(node)
        multiples = {at: condition.gather(at.rows).choose(*pair) for at, pair in pairs.items()}
        return LinearForm(multiples, condition.choose(left.rest, right.rest))
    join = Node.__add__ if node.op == "+" else _minus
    return LinearForm({at: join(*pair) for at, pair in pairs.items()}, join(left.rest, right.rest))


def _takes_first(extreme: Node) -> Node:
    """Return the condition that `min` or `max` gives its first argument, as it does if that is NaN."""
    apply, (first, second) = extreme.graph.apply, extreme.args
    return apply("or", apply("<" if extreme.op == "min" else ">", first, second), apply("!=", first, first))


def _broadcast(form: LinearForm, size: int) -> LinearForm:
    """Repeat the form of a node of size 1 for each of a set's members."""
    if all(at.rows.target_size == size for at in form.multiples):
        return form
    wide = _gather(form, form.rest.graph.link(np.zeros(size, np.int64), 1))
    return wide or LinearForm({}, value_of(form))


def _gather(form: LinearForm, link: IndexMap) -> LinearForm | None:
    """Return the form of a gather, or None if it would have too many entries."""
    graph, result = form.rest.graph, LinearForm({}, form.rest.gather(link))
    for at, multiple in form.multiples.items():
        if at.rows.is_identity:
            rows, chosen = np.arange(len(link)), link.members
        else:
            order = np.argsort(at.rows.members, kind="stable")
            starts = np.searchsorted(at.rows.members[order], np.arange(at.rows.target_size + 1))
            counts = np.diff(starts)[link.members]
            if counts.sum() > max(_MOST_ENTRIES, 4 * (len(link) + len(at.rows))):
                return None
            rows = np.repeat(np.arange(len(link)), counts)
            chosen = order[np.arange(len(rows)) + (starts[link.members] - counts.cumsum() + counts)[rows]]
        if len(rows):
            columns = graph.link(at.columns.members[chosen], at.state.size)
            multiple = multiple.gather(graph.link(chosen, len(at.rows)))
            _add_multiple(result, Entries(at.state, graph.link(rows, len(link)), columns), multiple)
    return result


def _scatter_add(form: LinearForm, link: IndexMap) -> LinearForm:
    graph, result = form.rest.graph, LinearForm({}, form.rest.scatter_add(link))
    for at, multiple in form.multiples.items():
        rows = graph.link(link.members[at.rows.members], link.target_size)
        if rows is at.columns:  # as for a channel, which reads its compartment and adds to it
            same = _identity(multiple, link.target_size)
            _add_multiple(result, Entries(at.state, same, same), multiple.scatter_add(rows))
        else:
            _add_multiple(result, Entries(at.state, rows, at.columns), multiple)
    return result


def value_of(form: LinearForm) -> Node:
    """Add the multiples and the rest up again."""
    total = form.rest
    for at, multiple in form.multiples.items():
        total += (multiple * at.state.gather(at.columns)).scatter_add(at.rows)
    return total


def split_diagonal(form: LinearForm, state: Node) -> tuple[Node, LinearForm]:
    """Return what multiplies each member's own value of a state, and the form of all else."""
    graph = state.graph
    slope, others = graph.zero, LinearForm({}, form.rest)
    for at, multiple in form.multiples.items():
        if at.state is not state:
            _add_multiple(others, at, multiple)
        elif at.is_diagonal:
            slope += multiple
        else:
            own = at.rows.members == at.columns.members
            for chosen in (np.flatnonzero(own), np.flatnonzero(~own)):
                if not len(chosen):
                    continue
                rows, columns = (graph.link(side.members[chosen], side.target_size) for side in at[1:])
                part = multiple.gather(graph.link(chosen, len(own)))
                if rows is columns:
                    slope += part.scatter_add(rows)
                else:
                    _add_multiple(others, Entries(state, rows, columns), part)
    return slope, others
