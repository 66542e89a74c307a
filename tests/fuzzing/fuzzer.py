"""Feed our parsers mutated input, under a cap on time and memory. Each must give a result or a BridgeError.

    python tests/fuzzing/fuzzer.py [--first SEED] [--keep FOLDER] expression=20000 yaml=2000 lems=500

The same seed always gives the same input. Each distinct fault is printed once, and the exit status is 1.
"""

import argparse
import math
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from random import Random

from mutations import mutated, saved

import nml_bridge
from nml_bridge.errors import BridgeError
from nml_bridge.files import read_text
from nml_bridge.formats.lems.syntax import LEMS_DIALECT
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import names
from nml_bridge.model.parsing import parse
from nml_bridge.model.printing import to_text
from nml_bridge.sources import load_model
from nml_bridge.sweep_grid import read_table

CPU_SECONDS, MEMORY_BYTES = 10, 2 << 30
TESTS = Path(__file__).resolve().parents[1]
FIXTURES = TESTS.parent / "fixtures"
XML_FILES = sorted([*FIXTURES.glob("*.[nx]ml"), *TESTS.glob("gallery/*.[nx]ml")])
EXPRESSIONS = [
    "0.1*vtrap(-(v + 40), 10) - 4*exp(-(v + 65)/18)**-2 % 3",
    "Piecewise((1e-3, (t >= 5) & ~Eq(v, 1)), (Max(a, b, 2^3), True))",
    "g·m³·h×(V − E) + 5×10⁻³",
    "H(v .gt. 2 .and. x .leq. -1) * ln(ca/1.5e-3)^2 / abs(-random(2))",
]
QUANTITIES = ["-65 mV", "1e-3 S_per_cm2", "0.002 mM*cm^2/(ms*uA)", "20 µF cm⁻²", "6.3 °C", "5 × 10⁻³ 1/ms"]
TABLES = [
    '# runs\ng_K (uS), "v [V]",I_ext\n0.36, -0.07, 100\n\n300 nS,-.06,1e2 pA\n',
    "C;E_K\n1;-77\n2;−80\n",
]


class TooSlowError(BaseException):
    pass


def expression(draw, folder):
    text = mutated(draw.choice(EXPRESSIONS), draw)
    (folder / "input.txt").write_text(text, "utf-8")
    with suppress(BridgeError):
        parse(text, LEMS_DIALECT)
    tree = parse(text)
    evaluate(tree, dict.fromkeys(names(tree), 0.5))
    with must_succeed():
        assert to_text(parse(to_text(tree))) == to_text(tree)


def unit(draw, folder):
    text = mutated(draw.choice(QUANTITIES), draw)
    (folder / "input.txt").write_text(text, "utf-8")
    assert math.isfinite(units.coherent_value(text, None, "the value"))


def table(draw, folder):
    (folder / "input.csv").write_bytes(saved(mutated(draw.choice(TABLES), draw), draw))
    columns = read_table(SQUID, folder / "input.csv")
    assert all(math.isfinite(value) for column in columns.values() for value in column)


def _mutated_yaml(draw, folder):
    source = draw.choice(sorted([*FIXTURES.glob("*.yaml"), *TESTS.glob("papers/*.yaml")]))
    (folder / "input.yaml").write_bytes(saved(mutated(source.read_text("utf-8"), draw), draw))
    return read_model(folder / "input.yaml")


def commands(draw, folder):
    """A YAML file that is read goes on to one of the commands."""
    command = draw.choice([nml_bridge.to_lems, nml_bridge.to_neuroml, nml_bridge.inspect, nml_bridge.run])
    model = _mutated_yaml(draw, folder)
    with warnings.catch_warnings(action="ignore", category=nml_bridge.BridgeWarning):
        str(command(model, duration=10 * model.settings.step))


def yaml(draw, folder):
    """What is read must also be written, and come back with the same derivatives."""
    model = _mutated_yaml(draw, folder)
    (folder / "written.yaml").write_text(write_model(model), "utf-8")
    with must_succeed():
        again = read_model(folder / "written.yaml")
    assert all(map(_same, _numbers(model), _numbers(again)))


def lems(draw, folder):
    source = draw.choice(XML_FILES)
    for neighbour in source.parent.glob("*.[nx]ml"):  # it may include them
        shutil.copyfile(neighbour, folder / neighbour.name)
    path = folder / f"input{source.suffix}"
    text = read_text(source)
    path.write_bytes(saved(mutated(text, draw), draw))
    # Most files of the gallery hold several parts, of which one must be chosen.
    ids = re.findall(r'^    <\w+ id="(\w+)"', text, re.MULTILINE)
    component = draw.choice(ids) if ids and source.parent.name == "gallery" else None
    write_model(load_model(path, component=component))


@contextmanager
def must_succeed():
    try:
        yield
    except BridgeError as error:
        raise AssertionError(f"our own output is refused: {error}") from None


def _numbers(model):
    start = model.start_values()
    slopes = [] if model.sets else [evaluate(state.derivative, start) for state in model.states.values()]
    return [model.settings.step, *(start[name] for name in model.states), *slopes]


def _same(a, b):
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9) or (math.isnan(a) and math.isnan(b))


def _too_slow(*_):
    raise TooSlowError(f"more than {CPU_SECONDS} s")


TARGETS = {target.__name__: target for target in (expression, unit, table, yaml, commands, lems)}
SQUID = read_model(FIXTURES / "squid_typed.yaml")


def fuzz(name, seeds, folder, keep):
    """The number of inputs by outcome: read, refused, or the place of a fault."""
    outcomes = Counter()
    for seed in seeds:
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
        try:
            TARGETS[name](Random(f"{name} {seed}"), folder)
            outcomes["read"] += 1
        except BridgeError:
            outcomes["refused"] += 1
        except (Exception, TooSlowError) as error:
            frames = traceback.extract_tb(error.__traceback__)
            frame = next((f for f in reversed(frames) if "nml_bridge" in Path(f.filename).parts), frames[-1])
            fault = f"{type(error).__name__} in {Path(frame.filename).name}:{frame.lineno}"
            outcomes[fault] += 1
            if outcomes[fault] == 1:
                print(f"{name} {seed}: {fault}: {str(error)[:300]}", flush=True)
                if keep:
                    shutil.copytree(folder, keep / f"{name}_{seed}", dirs_exist_ok=True)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--keep", type=Path, help="a folder for the inputs that show a fault")
    parser.add_argument("--xml", type=Path, help="mutate the LEMS and NeuroML below this folder instead")
    parser.add_argument("counts", nargs="+", metavar="TARGET=COUNT", help=", ".join(TARGETS))
    args, is_sound = parser.parse_args(), True
    if args.xml:
        XML_FILES[:] = sorted(args.xml.rglob("*.[nx]ml"))
    with suppress(ValueError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, _too_slow)
    for name, count in (item.split("=") for item in args.counts):
        with tempfile.TemporaryDirectory() as folder:
            outcomes = fuzz(name, range(args.first, args.first + int(count)), Path(folder), args.keep)
        print(f"{name}: " + ", ".join(f"{number} {outcome}" for outcome, number in outcomes.most_common()))
        is_sound &= outcomes.keys() <= {"read", "refused"}
    return 0 if is_sound else 1


if __name__ == "__main__":
    sys.exit(main())
