"""Which variables of a model are potentials, currents, gates, pools, stimuli and synapses.

Lifting, the voltage clamp, the search for rest, sweeps, `inspect` and `verify` all ask here. Each answer goes
by a variable's origin in its source, then by the structure and units of the equations, and by its name only
to break a tie. Nothing here reads or writes a file.

A membrane equation is taken apart to two depths. `membrane_equation.py` only regroups its terms, and so never
fails. `currents.py` factors each term into a conductance, gates and a driving force, which may fail.

Start with `potentials.py`. The recognisers of gates, rates and pools build on `scope.py`, which says what an
expression depends on, and on `terms.py`, which factors it.
"""
