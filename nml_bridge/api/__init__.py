"""The public functions. Import them from `nml_bridge`: the modules here may move.

Each checks its arguments, loads a model, translates the caller's names, and hands the work to a lower layer,
which it imports only then so that the command starts quickly. Start with `loading` and `names`, and then read
`running`.
"""
