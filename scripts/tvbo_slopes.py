"""The derivatives that TVBO itself finds in YAML files. Run by count_tvbo_models.py, in TVBO's Python.

Usage: tvbo_slopes.py REQUEST.json ANSWER.json. The request maps each file to values of its states.
"""

import json
import sys
from pathlib import Path

import numpy
import sympy
import yaml
from tvbo import Dynamics, SimulationExperiment


def slopes(path: str, point: dict[str, float]) -> dict[str, float]:
    is_experiment = "dynamics" in yaml.safe_load(Path(path).read_text(encoding="utf-8"))
    dynamics = SimulationExperiment.from_file(path).dynamics if is_experiment else Dynamics.from_file(path)
    equations = dynamics.get_equations(format="dict")
    values = {name: parameter.value for name, parameter in dynamics.parameters.items()}
    values |= dict.fromkeys([*dynamics.coupling_inputs, *dynamics.coupling_terms], 0) | point
    definitions = {
        eq.lhs.name: eq.rhs for eq in equations["derived-parameters"] + equations["derived-variables"]
    }
    functions = {eq.lhs.name: sympy.Lambda(eq.lhs.args, eq.rhs) for eq in equations["functions"]}

    def value(expression: sympy.Expr) -> float:
        while calls := [call for call in expression.atoms(sympy.Function) if call.func.__name__ in functions]:
            expression = expression.xreplace({c: functions[c.func.__name__](*c.args) for c in calls})
        symbols = list(expression.free_symbols)
        for symbol in symbols:
            if symbol.name not in values:
                values[symbol.name] = value(definitions[symbol.name])
        function = sympy.lambdify(symbols, expression, ["scipy", "numpy"], dummify=True)
        return float(function(*(numpy.float64(values[symbol.name]) for symbol in symbols)))

    with numpy.errstate(all="ignore"):
        return {eq.lhs.args[0].name: value(eq.rhs) for eq in equations["state-equations"]}


def main() -> None:
    answer: dict[str, object] = {}
    for path, point in json.loads(Path(sys.argv[1]).read_text()).items():
        try:
            answer[path] = slopes(path, point)
        except Exception as error:  # whatever TVBO raises is the result for this file
            answer[path] = f"{type(error).__name__}: {error}"[:200]
    Path(sys.argv[2]).write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
