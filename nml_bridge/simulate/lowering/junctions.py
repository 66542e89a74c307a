"""The potentials at the ends of cables, which hold no charge, and so follow at once from what flows there."""

from __future__ import annotations

from nml_bridge.errors import BridgeError
from nml_bridge.simulate.lowering.graph import Block, Substitution
from nml_bridge.simulate.lowering.linear import Dependencies, split_diagonal, value_of


def settle_junctions(balances: Block, by_method: str | None = None) -> Substitution:
    """Return the substitution that gives each junction the potential at which its currents add up to zero.

    That is Kirchhoff's current law, and is exact where the currents are linear in the potential and reach no
    other junction. Elsewhere it only improves on the implicit solve's potential, so it is refused if
    `by_method` names a method, which has no such solve.
    """
    dependencies, potentials = Dependencies(balances), {}
    for junction, balance in balances.items():
        slope, others = split_diagonal(dependencies.form(balance, {junction}, junction.size), junction)
        potentials[junction] = -value_of(others) / slope
        if by_method and dependencies.of(potentials[junction]):
            raise BridgeError(
                f"{by_method} cannot follow a current at the very end of a cable that is not linear in the "
                "potential there, or that flows to another end",
                hint="use --method exponential, or a fractionAlong between 0 and 1",
            )
    return Substitution(potentials)
