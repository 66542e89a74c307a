"""Reading LEMS and NeuroML files as a Document, in the way that jNeuroML does.

Start at `document`. It gathers the files with `includes`, and expands components that extend others with
`prototypes`. `notices` and `vocabulary` report what a file says to no effect.
"""
