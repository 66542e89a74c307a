"""What a file's units mean for its bare numbers, and the way back to them.

TVBO computes with numbers as they are written and treats units as labels. A model here is always in the
coherent system, so bare numbers are converted from the system that they were typed in.

Start with `forms`, which decides what that system is, and `converting`, which converts both ways. Where a
file does not name its system, `timing` chooses the unit of time, `guessing` that of each name, and `readings`
that of each term.
"""
