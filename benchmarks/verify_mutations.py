"""How well `verify --equations-only` decides: on changed models, on other spellings, and how fast.

Exits with 1 if a change that alters a model is passed, if 5% of the changes are undecided, or if another
spelling does not agree.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from measuring import COMMAND, best_seconds, command
from mutations import KINDS, alters, mutations, spellings

from nml_bridge import Verification, verify
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.formats.lems.jar import jar_path
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.model.flat import FlatModel

_CLASSIC, _MOST_SECONDS, _MOST_UNDECIDED = "LEMS_NML2_Ex5_DetCell.xml", 2.0, 0.05


@dataclass
class Tally:
    """`changes` counts by kind and outcome. `harmless` changes were passed, and a second opinion concurs."""

    changes: Counter[tuple[str, str]] = field(default_factory=Counter)
    spellings: Counter[str] = field(default_factory=Counter)
    harmless: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(self, label: str, model: FlatModel, most: int) -> None:
        """At most so many changes of each kind, drawn with a seed of the model's own."""
        draw, possible = Random(label), list(mutations(model))
        for kind in KINDS:
            own = [mutation for mutation in possible if mutation.kind == kind]
            for mutation in draw.sample(own, min(most, len(own))):
                changed, text = mutation.apply(), f"{label}: {mutation.description}"
                result = verify(model, changed, equations_only=True)
                outcome: str = result.verdict
                if outcome == "agree":
                    outcome = "missed" if alters(model, changed) else "harmless"
                    (self.faults if outcome == "missed" else self.harmless).append(f"{text}: {_why(result)}")
                elif outcome == "undecided":
                    self.undecided.append(f"{text}: {result.summary}")
                self.changes[kind, outcome] += 1
        for name, other in spellings(model, draw):
            result = verify(model, other, equations_only=True)
            self.spellings[result.verdict] += 1
            self.faults += [f"{label}, {name}: {result.summary}"] * (result.verdict != "agree")

    @property
    def holds(self) -> bool:
        return not self.faults and len(self.undecided) < _MOST_UNDECIDED * self.changes.total()


def _why(result: Verification) -> str:
    methods = {item.method for check in result.checks for item in check.equations}
    return "no value changes in any branch" if "sampled" in methods else "it cancels, or nothing reads it"


def distinct_models(files: Iterable[Path]) -> dict[str, FlatModel]:
    """Networks are spelled out, and cables are left out."""
    found: dict[str, FlatModel] = {}
    for path in files:
        with suppress(BridgeError):
            model = flatten_document(load_document(path), on_sets=False)
            if not model.sets and all(
                model.states != other.states or model.parameters != other.parameters
                for other in found.values()
            ):
                found[f"{path.parent.name}/{path.name}"] = model
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folders", nargs="*", type=Path, help="of NeuroML and LEMS (default: jNeuroML's examples)"
    )
    parser.add_argument(
        "--most", type=int, default=10, help="changes of each kind in each model (default: 10)"
    )
    arguments, tally = parser.parse_args(), Tally()
    with tempfile.TemporaryDirectory() as name, zipfile.ZipFile(jar_path()) as jar:
        jar.extractall(name, [n for n in jar.namelist() if n.startswith(("LEMSexamples/", "examples/"))])
        examples = Path(name, "LEMSexamples")
        [seconds] = best_seconds(5, command(examples, COMMAND, "verify", _CLASSIC, "--equations-only"))
        models = distinct_models(
            sorted(f for folder in arguments.folders or [examples] for f in folder.rglob("*.*ml"))
        )
    for label, model in models.items():
        tally.add(label, model, arguments.most)

    outcomes = ("differ", "undecided", "harmless", "missed")
    print(f"{len(models)} models\n\n| change | {' | '.join(outcomes)} |\n|---|---|---|---|---|")
    for kind in KINDS:
        print(f"| {kind} | {' | '.join(str(tally.changes[kind, outcome]) for outcome in outcomes)} |")
    print(f"\nother spellings: {dict(tally.spellings)}\nthe classic cell: {seconds:.2f} s")
    for heading, lines in (
        ("harmless", tally.harmless),
        ("undecided", tally.undecided),
        ("FAULT", tally.faults),
    ):
        print(*(f"{heading}: {line}" for line in lines), sep="\n")
    return int(not tally.holds or seconds > _MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
