"""A model, without its events, as a function f(x) with a sparse Jacobian. Sets stay arrays.

A *junction* is a node at the end of a cable. Like NEURON's node at the end of a section, it has no membrane.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nml_bridge.model.expr import Expr, Name, Op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, PRE, SUM_PRE, operand
from nml_bridge.simulate.resting.autodiff import Dual, as_dual
from nml_bridge.simulate.trace import Array

_JUST_BEFORE = -1e-9  # ms; what is switched on at zero is still off

_MOST_DENSE = 150  # unknowns; for so few, sparse rows cost ten times as much


class _WithJacobian(NamedTuple):
    """The values of a variable's members, and their derivatives by x, which are None for a constant."""

    values: Any
    jacobian: Any = None

    def through(self, matrix: Any) -> _WithJacobian:
        return _WithJacobian(matrix @ self.values, None if self.jacobian is None else matrix @ self.jacobian)


class RestSystem:
    """The equations M*x' = f(x), where M is 1 where `is_dynamic`, and 0 for a junction.

    `slices` says where x has each state. After a cable's potentials come those of its junctions, for which f
    is the current that must add up to zero.
    """

    def __init__(self, model: FlatModel) -> None:
        self.model, self.layout = model, model.layout
        self._matrices: dict[tuple[str | None, str | None, bool, bool], Any] = {}
        self._trees = {
            cable.potential: self.layout.tree(name, model.parameters[cable.resistivity])
            for name, cable in model.cables.items()
        }
        self._laplacians = {name: _laplacian(tree) for name, tree in self._trees.items()}
        self.slices: dict[str, slice] = {}
        dynamic: list[bool] = []
        for name, state in model.states.items():
            size = self.layout.size(state.over)
            nodes = self._trees[name].nodes if name in self._trees else size
            self.slices[name] = slice(len(dynamic), len(dynamic) + nodes)
            dynamic += [True] * size + [False] * (nodes - size)
        self.is_dynamic = np.array(dynamic, dtype=bool)
        self._constants = {
            name: _WithJacobian(np.broadcast_to(self.layout.values(item), self.layout.size(item.over)))
            for name, item in model.parameters.items()
        }

    def members(self, name: str) -> slice:
        """Return where x has a state's members, without any junctions."""
        start = self.slices[name].start
        return slice(start, start + self.layout.size(self.model.set_of(name)))

    def start(self) -> Array:
        """Return x at t = 0. A junction takes the potential of its parent."""
        known = {**self._constants, "t": _WithJacobian(np.zeros(1))}
        for name, expression in self.model.start_definitions.items():
            known[name] = self._value(expression, self.model.set_of(name), known)
            if tree := self._trees.get(name):
                nodes = np.resize(known[name].values, tree.nodes)
                to_junctions = tree.children >= tree.size
                nodes[tree.children[to_junctions]] = nodes[tree.parents[to_junctions]]
                known[name] = _WithJacobian(nodes)
        return np.concatenate([known[name].values for name in self.slices], dtype=float)

    def _known_at(self, x: Array) -> dict[str, _WithJacobian]:
        identity = np.eye(len(x)) if len(x) <= _MOST_DENSE else sparse.identity(len(x), format="csr")
        known = {**self._constants, "t": _WithJacobian(np.full(1, _JUST_BEFORE))}
        known |= {name: _WithJacobian(x[part], identity[part]) for name, part in self.slices.items()}
        for name, expression in self.model.definitions.items():
            known[name] = self._value(expression, self.model.set_of(name), known)
        return known

    def holds(self, x: Array, conditions: Mapping[str, Expr]) -> list[str]:
        """Return the names of the conditions that hold at x for any member."""
        known = self._known_at(x)
        return [
            n for n, test in conditions.items() if self._value(test, self.model.set_of(n), known).values.any()
        ]

    def at(self, x: Array) -> tuple[Array, Any]:
        """Return f(x) and its Jacobian."""
        known, parts = self._known_at(x), []
        for name, state in self.model.states.items():
            parts.append(self._value(state.derivative, state.over, known))
            if tree := self._trees.get(name):
                junctions = slice(tree.size, tree.nodes)
                parts.append(self._balance(name, junctions, known))
        blank = np.zeros if len(x) <= _MOST_DENSE else sparse.csr_matrix
        rows = [
            blank((len(part.values), len(x))) if part.jacobian is None else part.jacobian for part in parts
        ]
        stack = np.vstack if len(x) <= _MOST_DENSE else sparse.vstack
        jacobian = sparse.csc_matrix(stack(rows))
        return np.concatenate([part.values for part in parts], dtype=float), jacobian

    def _balance(self, potential: str, junctions: slice, known: Mapping[str, _WithJacobian]) -> _WithJacobian:
        over = self.model.set_of(potential) or ""
        values, jacobian = known[potential].through(self._laplacians[potential][junctions])
        for sign, term in self.model.cables[over].point_currents:
            source = self.model.set_of(operand(term))
            matrix = self._selection_matrix(source, over, term.op == SUM_PRE, potential).T.tocsr()
            current = known[operand(term)].through(sign * matrix[junctions])
            values = values + current.values
            jacobian = jacobian if current.jacobian is None else jacobian + current.jacobian
        return _WithJacobian(values, jacobian)

    def _selection_matrix(self, reader: str | None, owner: str | None, pre: bool, name: str) -> Any:
        """Return the matrix that gives each member of `reader` its value of a name. Its transpose sums."""
        tree = self._trees.get(name)
        if (key := (reader, owner, pre, tree is not None)) not in self._matrices:
            index = self.layout.index(reader, owner, pre)
            if tree and reader and (reader, pre) in self.layout.placed_on(owner or ""):
                index = tree.nodes_at(index, self.layout.ends(reader, pre))
            (rows,) = np.nonzero(index >= 0)
            shape = len(index), tree.nodes if tree else self.layout.size(owner)
            self._matrices[key] = sparse.csr_matrix((np.ones(len(rows)), (rows, index[rows])), shape)
        return self._matrices[key]

    def _leaf(self, node: Expr, over: str | None, known: Mapping[str, _WithJacobian]) -> _WithJacobian:
        name = operand(node) if isinstance(node, Op) else node.name if isinstance(node, Name) else ""
        owner, operator = self.model.set_of(name), node.op if isinstance(node, Op) else ""
        if operator == AXIAL:
            return known[name].through(self._laplacians[name][: self.layout.size(over)])
        if operator not in ("", PRE):
            cable = self.model.cables.get(over or "")
            matrix = self._selection_matrix(
                owner, over, operator == SUM_PRE, cable.potential if cable else ""
            )
            total = matrix.T.tocsr()[: self.layout.size(over)]
            total.resize(total.shape[0], len(known[name].values))  # a potential's junctions are no members
            return known[name].through(total)
        if owner == over and not operator and name not in self._trees:
            return known[name]
        return known[name].through(self._selection_matrix(over, owner, operator == PRE, name))

    def _value(self, expr: Expr, over: str | None, known: Mapping[str, _WithJacobian]) -> _WithJacobian:
        leaves: dict[Expr, _WithJacobian] = {}

        def leaf(node: Expr) -> Dual:
            if node not in leaves:
                leaves[node] = self._leaf(node, over, known)
            return Dual(leaves[node].values, {} if leaves[node].jacobian is None else {node: 1.0})

        size, jacobian = self.layout.size(over), None
        value, slopes = as_dual(expr, leaf)
        for node, slope in slopes.items():
            part = _rows_times(leaves[node].jacobian, np.broadcast_to(slope, size))
            jacobian = part if jacobian is None else jacobian + part
        return _WithJacobian(np.broadcast_to(value, size), jacobian)


def _rows_times(matrix: Any, factors: Array) -> Any:
    if not sparse.issparse(matrix):
        return np.where(matrix == 0, 0.0, matrix * factors[:, None])
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def _laplacian(tree: Any) -> Any:
    """Return the matrix that turns the potentials of a tree's nodes into the axial current into each."""
    links = sparse.csr_matrix((tree.conductances, (tree.parents, tree.children)), (tree.nodes, tree.nodes))
    links = links + links.T
    return (links - sparse.diags(np.asarray(links.sum(axis=1)).ravel())).tocsr()
