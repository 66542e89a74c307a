"""Bounds on input, well above real models, so that a hostile file is refused quickly.

docs/limits.md says what each one counts.
"""

FILE_BYTES = 128 * 2**20
NETWORK_BYTES = 4 * 2**30  # with its regular connections, which are never held as text
INCLUDED_FILES = 1000
XML_ELEMENTS = 2_000_000
XML_ATTRIBUTES = 2000
NESTING = 60
EXPRESSION_DEPTH = 150
EXPRESSION_NODES = 200_000
SEGMENTS = 200_000
COMPARTMENTS = 1_000_000
CELLS = 500
CONNECTIONS = 10_000
INSTANCES = 60_000
TABLE_ROWS = 20_000_000
MEMBERS = 20_000_000
UNROLLED = 300_000
VARIANTS = 500  # each is flattened by itself when the NeuroML is checked
RECORDED_SAMPLES = 100_000_000
YAML_NESTING = 200
YAML_VALUES = 2_500_000
YAML_OPERATORS = 1_500_000
YAML_EXPANSION = 1_000_000  # what aliases may add in characters, and calls of functions in terms
NMODL_CHARACTERS = 1_000_000
NMODL_STATEMENTS = 50_000  # as executed, so with calls and loops
NMODL_ARRAY = 1000
REPORTED_PROBLEMS = 50
JNEUROML_SECONDS = 1800
STORED_EVENTS = 10_000_000
EVENTS_AT_ONCE = 1_000_000
EVENT_CHAIN = 1000
SWEEP_RUNS = 1_000_000
ADAPTIVE_STATES = 3000  # LSODA keeps a dense Jacobian
