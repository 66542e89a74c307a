"""Bounds on input, well above real models, so that a hostile file is refused quickly."""

FILE_BYTES = 32 * 2**20
INCLUDED_FILES = 1000
NESTING = 60
EXPRESSION_DEPTH = 150
EXPRESSION_NODES = 200_000
CELLS = 500
CONNECTIONS = 10_000
INSTANCES = 60_000
RECORDED_SAMPLES = 100_000_000
SWEEP_RUNS = 1_000_000
YAML_NESTING = 200
YAML_VALUES = 2_500_000
YAML_EXPANSION = 1_000_000  # what aliases may add in characters, and calls of functions in terms
REPORTED_PROBLEMS = 50
JNEUROML_SECONDS = 1800
