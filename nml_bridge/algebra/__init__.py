"""Questions about expressions and models that need no knowledge of biology or of any file format.

- Dimensions: start with `signatures`, the rule of each operator. `dimensions` checks a model against the
  rules, `unit_inference` solves for dimensions that were left out, and `rescaling` changes the unit system.
- Structure: `linear` splits an expression that is linear in some states, `schemes` finds kinetic schemes with
  it, and `event_cascades` follows events that set off others.
- `checks` finds circular definitions, and values with which no run could start.
"""
