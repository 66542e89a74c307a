"""What is done with the sets of `model/sets.py`, whose rules are the place to start.

`checks` holds a model to those rules, and `members` resolves names such as `v@3`. Two modules make a model
without sets: `unrolling` writes out every member, and `representative` cuts out one. `evaluation` computes a
variable in all members at once.
"""
