"""The checks that run both models and compare their traces.

No tolerance is fixed in advance. Runs that should be alike, such as those at two steps, show how much error
to expect, and only a difference well beyond that counts. Start with `checks`, which plans the runs.
`step_refinement` halves the other simulator's step, and `trace_comparison` gives the verdicts.
"""
