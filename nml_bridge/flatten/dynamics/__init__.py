"""What the <Dynamics> of one ComponentType says, in the type's own names and before any instance has values.

Start at `reader.py`, which fills the TypeDynamics of `definition.py`. `regimes.py` removes regimes from it.
"""
