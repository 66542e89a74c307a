"""What a file's units mean for its bare numbers, and the way back to them.

TVBO computes with numbers as they are written and treats units as labels. A model here is always in the
coherent system, so bare numbers are converted from the system that they were typed in.
"""
