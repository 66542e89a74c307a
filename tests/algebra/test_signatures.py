"""Every operator that can be parsed has a rule for its dimensions."""

from nml_bridge.algebra.signatures import SIGNATURES, Kind, operators_of
from nml_bridge.formats.lems.syntax import LEMS_DIALECT
from nml_bridge.model.expr import FUNCTIONS
from nml_bridge.model.parsing import YAML_DIALECT, parse
from nml_bridge.model.sets import OPERATORS


def test_the_table_holds_exactly_the_operators_of_the_parser():
    parsed = {parse("-x").op, *OPERATORS}
    for dialect in (YAML_DIALECT, LEMS_DIALECT):
        parsed.update(operator for operator, _ in dialect.infix.values())
        parsed.update(dialect.functions.values())
        parsed.update(constant.op for constant in dialect.constants.values())
    assert SIGNATURES.keys() == parsed


def test_set_dimensions_are_given_for_each_argument():
    for function in operators_of(Kind.PURE, Kind.FIXED):
        assert len(SIGNATURES[function].arguments) == FUNCTIONS[function], function
