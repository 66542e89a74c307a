"""Count the models of an installed `tvbo` that are read, run and exported, and check them against TVBO.

    python scripts/count_tvbo_models.py --python OTHER_ENV/bin/python [FILE...]

TVBO may live in another environment. Each model's derivatives are compared, at one seeded point near
its start, with those that TVBO finds in the original file and in our --plain output.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from random import Random

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.flat import FlatModel

FIND_TVBO = "import importlib.util as u; print(u.find_spec('tvbo').submodule_search_locations[0])"
STEPS = {
    "run for 10 ms": lambda model: nml_bridge.run(model, duration=10),
    "export to LEMS": nml_bridge.to_lems,
    "run for 0.2 ms in jNeuroML": lambda model: nml_bridge.run(model, engine="jneuroml", duration=0.2),
    "export to NeuroML": nml_bridge.to_neuroml,
}


def point_and_slopes(model: FlatModel) -> tuple[dict[str, float], dict[str, float]]:
    draw, values = Random(0), model.start_values()
    point = {
        "t": 0.7,
        **{name: values[name] * draw.uniform(0.9, 1) + draw.uniform(0, 1e-3) for name in model.states},
    }
    values |= point
    for name, expression in model.definitions.items():
        values[name] = evaluate(expression, values)
    return point, {name: evaluate(state.derivative, values) for name, state in model.states.items()}


def ask_tvbo(
    python: str, points: dict[str, dict[str, float]], folder: Path
) -> dict[str, dict[str, float] | str]:
    request, answer = folder / "request.json", folder / "answer.json"
    request.write_text(json.dumps(points))
    subprocess.run(
        [python, Path(__file__).resolve().with_name("tvbo_slopes.py"), request, answer], check=True
    )
    return json.loads(answer.read_text())


def count(python: str, paths: list[Path], folder: Path) -> Counter[str]:
    passed, points, expected = Counter(found=len(paths)), {}, {}
    for index, path in enumerate(paths):
        try:
            model = nml_bridge.load(path)
        except BridgeError as error:
            print(f"{path.name}: refused: {error.problems[0].message}")
            continue
        passed["read"] += 1
        plain = folder / f"{index}.yaml"
        steps = {
            **STEPS,
            "export with --plain": lambda m, to=plain: nml_bridge.to_yaml(m, output=to, plain=True),
        }
        for step, take in steps.items():
            try:
                take(model)
                passed[step] += 1
            except BridgeError as error:
                print(f"{path.name}: does not {step}: {error.problems[0].message}")
        for kind, file in (("original", path), ("--plain output", plain)):
            if file.suffix in (".yaml", ".yml") and file.exists():
                points[str(file)], slopes = point_and_slopes(model)
                expected[str(file)] = path.name, kind, slopes
    for file, theirs in ask_tvbo(python, points, folder).items():
        name, kind, ours = expected[file]
        if isinstance(theirs, str):
            print(f"{name}: TVBO fails on the {kind}: {theirs}")
        elif all(math.isclose(ours[n], theirs.get(n, math.nan), rel_tol=1e-8, abs_tol=1e-13) for n in ours):
            passed[f"same derivatives in TVBO, from the {kind}"] += 1
        else:
            print(f"{name}: TVBO has other derivatives in the {kind}: {theirs}, against {ours}")
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--python", default=sys.executable, help="a Python that has tvbo installed")
    parser.add_argument("files", nargs="*", type=Path, help="check these instead of TVBO's models")
    args = parser.parse_args()
    warnings.simplefilter("ignore", nml_bridge.BridgeWarning)
    package = Path(subprocess.check_output([args.python, "-c", FIND_TVBO], text=True).strip())
    paths = args.files or sorted((package / "database" / "models").rglob("*.y*ml"))
    with tempfile.TemporaryDirectory() as folder:
        for step, number in count(args.python, paths, Path(folder)).items():
            print(f"{number:4} {step}")


if __name__ == "__main__":
    main()
