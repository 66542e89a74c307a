"""Having NEURON build a cell from its own scripts, and reading the result.

The model's code runs only in a child process. Start at `process`, which makes that process, in a copy of the
model's folder that `workspace` prepares. The other modules run inside it: `driver` loads the scripts,
`reading` reads the sections, and `responses` records the run that the import is checked against.
"""
