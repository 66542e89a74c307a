"""Both laws of the round trip, and the verdicts of `verify`, on random cables and networks.

Each model is edited in one place. A run of the edited model is the oracle: its NeuroML must run as
it does, and `verify` must not pass an edit that the run shows. Other spellings of each model must agree.
Exits with 1 on any fault, or if 5% of the verdicts are undecided.
"""

from __future__ import annotations

import argparse
import sys
import traceback
import warnings
from collections import Counter
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # the generators are those of the tests

from network_samples import network_model
from respellings import RESPELLINGS
from set_edits import largest_gap, random_edit, recorded, recorded_from, sample, sample_text, sharing_text

from nml_bridge import verify
from nml_bridge.errors import BridgeError
from nml_bridge.lift.driver import lift
from nml_bridge.model.flat import FlatModel

_SAME, _SHOWN = 1e-3, 1e-2  # mV
_MOST_UNDECIDED = 0.05


def way_back(edited: FlatModel, expected: dict[str, object]) -> tuple[str, str]:
    """Say what became of a model on its way to NeuroML, and why."""
    try:
        lifted = lift(edited)
    except BridgeError as error:
        return "refused", error.problems[0].message
    if any(kind == "initial" for kind, _ in lifted.reported) and lifted.notices:
        return "starts elsewhere, with a warning", ""
    if (gap := largest_gap(expected, recorded_from(lifted))) > _SAME:
        return "FAULT", f"its NeuroML runs {gap:.3g} mV away"
    networks = lifted.document.all("network")
    is_whole = bool(networks) and len(networks[0].children) == 1 and not lifted.returned.sets
    return ("one custom type", lifted.notices[0]) if is_whole else ("returned", "")


def try_model(seed: int, edits: int, tally: Counter[tuple[str, str]], parts: str, is_alike: bool) -> None:
    model, draw = sample(seed, sharing_text if is_alike else sample_text), Random(seed)
    before = recorded(model)

    def count(topic: str, outcome: str, what: str, detail: str) -> None:
        tally[topic, outcome] += 1
        if detail:
            print(f"{outcome}: seed {seed}, {what}: {detail[:400]}", flush=True)

    for _ in range(edits):
        kind, name, edited = random_edit(model, draw)
        try:
            after = recorded(edited)
        except BridgeError:  # it blows up
            continue
        what, is_shown = f"{kind} {name}", largest_gap(before, after) > _SHOWN
        tally["edits", "shown by the run" if is_shown else "not shown"] += 1
        try:
            if "lift" in parts:
                outcome, detail = way_back(edited, after)
                count("way back", outcome, what, detail)
            if "verify" in parts:
                result = verify(model, edited, equations_only=True)
                is_wrong = result.verdict == ("differ" if kind == "no_outline" else "agree") and (
                    is_shown or kind == "no_outline"
                )
                detail = result.summary if is_wrong or result.verdict == "undecided" else ""
                count("verdicts", "FAULT" if is_wrong else result.verdict, what, detail)
        except Exception:
            count("crashes", "FAULT", what, traceback.format_exc()[-390:])
    for respell in RESPELLINGS if "verify" in parts and not is_alike else ():
        text = sample_text(seed)
        result = verify(network_model(text), network_model(respell(text, draw)), equations_only=True)
        outcome = "FAULT" if result.verdict == "differ" else result.verdict
        count("spellings", outcome, respell.__name__, "" if outcome == "agree" else result.summary)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0:30", help="the models, as FIRST:END (default: 0:30)")
    parser.add_argument("--edits", type=int, default=10, help="for each model (default: 10)")
    parser.add_argument("--parts", default="lift,verify", help="what to try (default: lift,verify)")
    parser.add_argument("--alike", action="store_true", help="take the 8 models with alike components")
    arguments, tally = parser.parse_args(), Counter[tuple[str, str]]()
    warnings.simplefilter("ignore")
    for seed in range(*map(int, arguments.seeds.split(":"))):
        try_model(seed, arguments.edits, tally, arguments.parts, arguments.alike)
    for (topic, outcome), number in sorted(tally.items()):
        print(f"{topic}: {outcome}: {number}")
    verdicts = Counter[str]()
    for (topic, outcome), number in tally.items():
        verdicts[outcome] += number if topic in ("verdicts", "spellings") else 0
    has_fault = any(outcome == "FAULT" for _, outcome in tally)
    return int(has_fault or verdicts["undecided"] > _MOST_UNDECIDED * verdicts.total())


if __name__ == "__main__":
    sys.exit(main())
