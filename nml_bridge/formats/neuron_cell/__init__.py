"""From a cell that NEURON has built to a flat model. Nothing here runs NEURON.

`built` holds what was read from NEURON. Start at `assembly`, which drives these stages:

1. `geometry` turns sections into a morphology, and `places` turns values by segment into parameters.
2. `mechanisms` reads the equations of each inserted mechanism from its .mod file.
3. `ions` finds which mechanism supplies each concentration and reversal potential, section by section.
4. `starts` gives each state the value that it had after NEURON's initialisation.
"""
