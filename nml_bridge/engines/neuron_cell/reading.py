"""Reading the tree of a section from NEURON, in the process that has built it."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import PurePath
from typing import Any

from nml_bridge.engines.neuron_cell.function_tables import find_table
from nml_bridge.formats.neuron_cell.built import (
    CABLE,
    BuiltCell,
    BuiltMechanism,
    BuiltSection,
    Place,
    PointProcess,
    Variable,
)
from nml_bridge.formats.nmodl.function_tables import FunctionTable

# The kinds of variable that MechanismStandard lists.
RANGE, STATE = 0, 3
_NUMBER, _ARRAY, _OBJECT = 5, 6, 2  # as name_declared() tells them
_DENSITY, _POINT = 0, 1
_REVERSAL_ADVANCES = 64  # a bit of ion_style()
_COMMENTS = re.compile(r"(?s:\bCOMMENT\b.*?\bENDCOMMENT\b)|^\s*TITLE.*|[:?].*", re.MULTILINE)
_RANDOM = r"RANDOM|normrand|exprand|scop_random|nrn_random\w*|poisrand"


def hoc() -> Any:
    return import_module("neuron").h


def _mechanism_type(name: str, kind: int) -> Any:
    found = hoc().MechanismType(kind)
    found.select(name)
    return found


@cache
def _density_mechanisms() -> list[str]:
    kinds, name, found = hoc().MechanismType(_DENSITY), hoc().ref(""), []
    for number in range(int(kinds.count())):
        kinds.select(number)
        kinds.selected(name)
        found.append(name[0])
    return [name for name in found if name not in ("morphology", "capacitance")]


@cache
def _statements(name: str, kind: int) -> str:
    return _COMMENTS.sub("", _mechanism_type(name, kind).code())


@cache
def variables_of(mechanism: str, kind: int) -> dict[str, tuple[str, int | None]]:
    """By our name, a mechanism's variables of one kind: NEURON's name without suffix, and any index."""
    if mechanism.endswith("_ion"):
        ion = mechanism.removesuffix("_ion")
        names = (f"{ion}i", f"{ion}o") if kind == STATE else (f"{ion}i", f"{ion}o", f"e{ion}")
        return {name: (name, None) for name in names}
    standard, text = hoc().MechanismStandard(mechanism, kind), hoc().ref("")
    found: dict[str, tuple[str, int | None]] = {}
    for number in range(int(standard.count())):
        size, name = int(standard.name(text, number)), text[0].removesuffix(f"_{mechanism}")
        if standard.is_array(number):
            found |= {f"{name}_{index}": (name, index) for index in range(size)}
        else:
            found[name] = name, None
    return found


def _values(holder: Any, mechanism: str) -> dict[str, float]:
    return {
        ours: getattr(holder, name) if index is None else getattr(holder, name)[index]
        for ours, (name, index) in variables_of(mechanism, RANGE).items()
    }


def _global_values(mechanism: str, kind: int) -> dict[str, float]:
    """Look up each word of the code, since MechanismStandard crashes on a mechanism without GLOBALs."""
    h, found = hoc(), {}
    for word in sorted(set(re.findall(r"[A-Za-z]\w*", _statements(mechanism, kind)))):
        name = f"{word}_{mechanism}"
        if h.name_declared(name) in (_NUMBER, _ARRAY):
            value = getattr(h, name)
            if isinstance(value, float):
                found[word] = value
            else:
                found |= {f"{word}_{index}": value[index] for index in range(len(value))}
    return found


@cache
def _function_tables(mechanism: str, kind: int) -> dict[str, FunctionTable]:
    """Return the data of those FUNCTION_TABLEs of one argument that can be found."""
    h, found = hoc(), {}
    pattern = r"\bFUNCTION_TABLE\s+(\w+)\s*\(\s*\w+\s*(?:\([^)]*\))?\s*\)"
    for name in re.findall(pattern, _statements(mechanism, kind)) if kind == _DENSITY else ():
        vectors = (vector for vector in h.List("Vector") if len(vector) < 100_000)
        if table := find_table(getattr(h, f"{name}_{mechanism}"), vectors):
            found[name] = table
    return found


def _pointed_to(holder: Any, mechanism: str, kind: int) -> dict[str, float]:
    """Return the present value of each POINTER that has been set."""
    found = {}
    for names in re.findall(r"\bPOINTER\s+(\w+(?:\s*,\s*\w+)*)", _statements(mechanism, kind)):
        for name in re.findall(r"\w+", names):
            try:
                found[name] = float(getattr(holder, name))
            except (AttributeError, RuntimeError, TypeError, ValueError):
                continue
    return found


def segments_of(section: Any) -> list[Any]:
    """List a section's segments, starting at the end that is joined to its parent."""
    return list(section)[:: -1 if section.orientation() else 1]


def _position(section: Any, x: float) -> int:
    """Return the position in `segments_of` of what lies at x: -1 at the near end, and nseg at the far one."""
    position = -1 if x <= 0 else section.nseg if x >= 1 else int(x * section.nseg)
    return int(section.nseg - 1 - position if section.orientation() else position)


class CellReader:
    """Reads the tree of the section `soma`, as often as is needed. `left_out` lists its inputs by kind."""

    def __init__(self, soma: Any) -> None:
        self.soma, self.sections = soma, []
        pending = [hoc().SectionRef(sec=soma).root]
        while pending:
            self.sections.append(section := pending.pop())
            pending += section.children()
        self.numbers = {section: number for number, section in enumerate(self.sections)}
        self.left_out: dict[str, list[str]] = {}
        self.obstacles = list(self._outside_influences())
        self._elsewhere: Any = None
        self._inputs = []
        for process, name, _ in self._point_processes():
            if kind := self._kind_left_out(name):
                self.left_out.setdefault(kind, []).append(name)
                self._inputs.append((process, process.get_segment()))

    def _point_processes(self) -> Iterator[tuple[Any, str, Place]]:
        """Yield each point process once, with its kind and its place."""
        for number, section in enumerate(self.sections):
            for segment in section.allseg():
                for process in segment.point_processes():
                    if process.get_segment().sec == section:  # sections share the node where they meet
                        yield (
                            process,
                            process.hname().partition("[")[0],
                            Place(number, _position(section, segment.x)),
                        )

    def remove_inputs(self) -> None:
        """Move electrodes, synapses and recorders to a section that is not part of the cell."""
        self._elsewhere = hoc().Section(name="left_out")
        for process, _ in self._inputs:
            process.loc(self._elsewhere(0.5))
        for legacy_electrodes in (hoc().fstim, hoc().fclamp, hoc().fsyn):
            legacy_electrodes(0)

    def restore_inputs(self) -> None:
        """Put them back, and delete that section, which would upset a `forall` in the model's init()."""
        for process, segment in self._inputs:
            process.loc(segment)
        self._elsewhere = None

    def _kind_left_out(self, name: str) -> str:
        """Say what a point process is if it is no part of the membrane, and else return ""."""
        code = _statements(name, _POINT)

        def has(words: str) -> bool:
            return bool(re.search(rf"\b({words})\b", code))

        has_current = has(r"NONSPECIFIC_CURRENT|WRITE")
        sets_potential = bool(re.search(r"\bv\s*=[^=]", code))
        if has("WATCH") and (has_current or sets_potential):
            self.obstacles.append(f"the point process {name} acts on the cell when it WATCHes a threshold")
        if has("ELECTRODE_CURRENT") or name in ("IClamp", "SEClamp", "VClamp", "OClamp"):
            return "electrodes"
        if not code:
            return ""
        if not (has_current or sets_potential):
            return "point processes that only record"
        if has("NET_RECEIVE|POINTER") or name == "AlphaSynapse":
            return "synapses and junctions"
        is_timed = re.search(r"[-+*/=<>(]\s*t\b(?!\s*\(ms)|\bt\s*[-+*/<>]", code)
        return "stimuli" if is_timed or has(_RANDOM) else ""

    def _outside_influences(self) -> Iterator[str]:
        if hoc().List("LinearMechanism").count():
            yield "a LinearMechanism adds equations that cannot be read"
        species = getattr(sys.modules.get("neuron.rxd.species"), "_all_species", ())
        if any(reference() is not None for reference in species):
            yield "the model uses rxd, whose reactions and diffusion cannot be read"

    def read(self) -> BuiltCell:
        owner = self.soma.name().rpartition(".")[0]
        cell = BuiltCell(
            re.sub(r"\[\d+\]$", "", owner) if re.fullmatch(r"[\w\[\]]+", owner) else "cell",
            [self._read_section(section) for section in self.sections],
            Place(self.numbers[self.soma], _position(self.soma, 0.5)),
            hoc().celsius,
            left_out=self.left_out,
            obstacles=list(self.obstacles),
        )
        kinds = {name: _DENSITY for section in cell.sections for name in section.mechanisms}
        for process, name, place in self._point_processes():
            kinds[name] = _POINT
            if 0 <= place.position < cell.sections[place.section].nseg:
                cell.point_processes.append(PointProcess(name, place, _values(process, name)))
            else:
                section = cell.sections[place.section].name
                cell.obstacles.append(f"{process.hname()} sits at an end of {section}, which has no membrane")
                del kinds[name]
        for name, kind in kinds.items():
            if name.endswith("_ion"):
                cell.valences[name.removesuffix("_ion")] = hoc().ion_charge(name)
            elif name == "extracellular":
                cell.obstacles.append("it has the mechanism extracellular, and so a second layer of cable")
            elif code := (found := _mechanism_type(name, kind)).code():
                shared = _global_values(name, kind)
                cell.mechanisms[name] = BuiltMechanism(
                    code, PurePath(found.file()).name, shared, _function_tables(name, kind)
                )
            else:
                cell.obstacles.append(f"the mechanism {name} has no NMODL, as with a ChannelBuilder's")
        return cell

    def _read_section(self, section: Any) -> BuiltSection:
        segments, joint = segments_of(section), section.parentseg()
        areas = [segment.area() for segment in segments]  # this brings the diameters up to date
        axes = (section.x3d, section.y3d, section.z3d, section.diam3d)
        built = BuiltSection(
            section.name(),
            None if joint is None else self.numbers[joint.sec],
            0 if joint is None else _position(joint.sec, joint.x),
            section.L,
            section.Ra,
            [segment.diam for segment in segments],
            [(axes[0](n), axes[1](n), axes[2](n), axes[3](n)) for n in range(section.n3d())],
            section(1 - section.orientation()).ri(),
            [name for name in _density_mechanisms() if section.has_membrane(name)],
        )
        built.values = {
            Variable(CABLE, "area"): areas,
            Variable(CABLE, "ri"): [segment.ri() for segment in segments],
            Variable(CABLE, "cm"): [segment.cm for segment in segments],
            Variable(CABLE, "v"): [segment.v for segment in segments],
        }
        for mechanism in built.mechanisms:
            if mechanism.endswith("_ion"):
                if int(hoc().ion_style(mechanism, sec=section)) & _REVERSAL_ADVANCES:
                    built.following.add(mechanism.removesuffix("_ion"))
            elif not _statements(mechanism, _DENSITY):
                continue
            for segment in segments:
                holder = getattr(segment, mechanism)
                found = _values(holder, mechanism) | _pointed_to(holder, mechanism, _DENSITY)
                for name, value in found.items():
                    built.values.setdefault(Variable(mechanism, name), []).append(value)
        return built

    def section_lists(self) -> dict[str, list[int]]:
        """Find the lists of the cell's sections that its object, hoc or the main Python module has named."""
        h, owner, found = hoc(), self.soma.cell(), {}
        holders = [(owner, dir(owner))] if owner is not None else []
        holders += [(h, [name for name in dir(h) if h.name_declared(name) == _OBJECT])]
        holders += [(sys.modules["__main__"], dir(sys.modules["__main__"]))]
        for holder, names in holders:
            for name in (name for name in names if not name.startswith("_") and name not in found):
                try:
                    value = getattr(holder, name)
                    is_list = isinstance(value, list | tuple) or value.hname().startswith("SectionList[")
                    members = {self.numbers.get(item) for item in value} if is_list else set()
                except Exception:  # an attribute of the user's may do anything, and the name is only a nicety
                    continue
                if own := sorted(number for number in members if number is not None):
                    found[name] = own
        return found
