"""Lowering a model to straight-line arithmetic: what one step computes, but not yet where or in which loop.

Read `graph` first, for the data structure, and then `program`, which calls the passes in this order:

1. `expressions` turns each equation into nodes, with common subexpression elimination and constant folding.
   It uses `members` for sets and cables, `singularities` for a rate's 0/0, `waveforms` for driven parameters,
   and `variation` for a sweep's values.
2. `events` does the same for conditions and assignments.
3. `lumping` replaces linear synapses by their sum at each target, and `junctions` solves for the potentials
   at the ends of cables.
4. `exponential` (Rush-Larsen, the default) or `stepping` (explicit Runge-Kutta) builds one step, as a list of
   `actions`. `linear_rates` writes the equations as x' = slope*x + source, and with `linear` and `coupling`
   finds which states must be solved together. `corrector` builds the adaptive method's iteration from the
   same. LSODA needs only the rates.
5. `optimise` and `reassociate` compute the same values in fewer operations.

`routes` and `independence` analyse the events for the `kernel` package, which takes the program from here.

Some words are used throughout. A *member* is one element of a set, such as a compartment or a synapse. A
*link* is an `IndexMap` between two sets. A *block* is a set of simultaneous assignments. A *junction* is a
node at the end of a cable, which has no membrane, like NEURON's node at the end of a section. A state is
*moving* if it has a derivative, and *held* if only events change it.
"""
