"""The stages of comparing two formulas, which `equivalence/comparison.py` puts together.

Start with `forms.py`. An expression becomes a canonical form (`forms`, `canonical`), and so does the effect
of events (`effects`). Two forms are cut into the branches in which they are plain formulas (`boxes`). What
does not cancel there is sampled (`deciding`, `by_value`, `search`). `narrowing` finds the smallest parts that
differ.
"""
