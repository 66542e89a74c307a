"""Areas, distances and resistances against closed forms, and against NEURON itself."""

import math
import random

import numpy as np
import pytest

from nml_bridge.morphology import Group, Morphology, Point, Segment, Span


def line(*diameters, length=100.0, divisions=1):
    step = length / (len(diameters) - 1)
    segments = [
        Segment(
            k,
            Point((k + 1) * step, 0, 0, d),
            None if k else Point(0, 0, 0, diameters[0]),
            k - 1 if k else None,
        )
        for k, d in enumerate(diameters[1:])
    ]
    return Morphology(tuple(segments), {"line": Group(tuple(range(len(segments))), divisions=divisions)})


def random_tree(seed, sections=12):
    draw, segments, groups = random.Random(seed), [], {}

    def point():
        return Point(*(draw.randint(-200, 200) for _ in range(3)), draw.randint(2, 16) / 4)

    for number in range(sections):
        first, parent = len(segments), draw.choice(segments).id if segments else None
        segments.append(Segment(first, point(), point(), parent, draw.choice([0, 0.37, 1, 1])))
        for _ in range(draw.randint(0, 3)):
            segments.append(Segment(len(segments), point(), None, len(segments) - 1))
        groups[f"s{number}"] = Group(tuple(range(first, len(segments))), divisions=draw.randint(1, 5))
    return Morphology(tuple(segments), groups)


def laplacian(links, size):
    matrix = np.zeros((size, size))
    for a, b, g in links:
        matrix[[a, b, a, b], [a, b, b, a]] += [g, g, -g, -g]
    return matrix


def test_a_cone_keeps_its_area_and_resistance_however_it_is_cut():
    cable = line(4, 3, 2, 1, divisions=7).cable
    assert sum(cable.areas) == pytest.approx(math.pi * 2.5 * math.hypot(100, 1.5))
    assert cable.distances == pytest.approx([100 * (i + 0.5) / 7 for i in range(7)])
    assert cable.diameters == pytest.approx([4 - 3 * (i + 0.5) / 7 for i in range(7)])
    ends = {cable.node(0, 0), cable.node(2, 1)}
    assert sum(1 / g for _, _, g in cable.links([2.0] * 7, ends)) == pytest.approx(
        4 * 2 * 100 / (math.pi * 4)
    )


def test_a_sphere_is_a_cylinder_from_whose_moved_end_a_child_starts():
    segments = (Segment(0, Point(0, 0, 0, 10), Point(0, 0, 0, 10)), Segment(1, Point(0, 40, 0, 10), parent=0))
    cable = Morphology(segments, {"soma": Group((0,), divisions=1)}).cable
    assert cable.areas == pytest.approx([100 * math.pi, 300 * math.pi])
    assert Morphology(segments).cable.lengths == [10, 40]


def test_a_boundary_belongs_to_the_distal_compartment():
    cable = line(1, 1, 1, 1, divisions=9).cable
    assert [cable.locate(0, 0), cable.locate(1, 1), cable.locate(2, 0), cable.locate(2, 1)] == [0, 6, 6, 8]
    assert [cable.locate(*cable.centre(i)) for i in range(9)] == list(range(9))


def test_a_group_that_ends_inside_a_compartment_covers_a_share_of_it():
    shape = line(1, 1, 1, 1, divisions=2)
    assert shape.cable.cover("0") == pytest.approx({0: 2 / 3})
    assert shape.cable.cover("0", "1") == pytest.approx({0: 1, 1: 1 / 3})
    below, above = shape.cable.layers(["all", "0"])
    assert (below, above) == (pytest.approx({0: 1 / 3, 1: 1}), pytest.approx({0: 2 / 3}))
    assert shape.cable.extent("1") == pytest.approx((100 / 3, 200 / 3))


def test_paths_subtrees_and_includes():
    end = Point(1, 1, 1, 1)
    segments = [Segment(0, end, Point(0, 0, 0, 1))]
    segments += [Segment(k, end, parent=parent) for k, parent in {1: 0, 2: 1, 3: 2, 4: 1, 5: 0}.items()]
    groups = {
        "down": Group(paths=(Span(1, 3),)),
        "across": Group(paths=(Span(3, 4),)),
        "below": Group(subtrees=(Span(1, None),)),
        "above": Group(subtrees=(Span(None, 4),)),
        "both": Group((5,), includes=("down",)),
    }
    shape = Morphology(tuple(segments), groups)
    found = {name: sorted(shape.segments_in(name)) for name in groups}
    assert list(found.values()) == [[1, 2, 3], [1, 2, 3, 4], [1, 2, 3, 4], [0, 1, 4], [1, 2, 3, 5]]
    assert shape.membership.holding(3) == {"all", "down", "across", "below", "both"}


@pytest.mark.parametrize("seed", range(5))
def test_eliminating_junctions_changes_nothing(seed):
    shape = random_tree(seed)
    cable, n = shape.cable, shape.cable.size
    resistivity = [1 + i % 3 for i in range(n)]
    keep = {cable.node(segment.id, end) for segment in shape.segments[::2] for end in (0, 1)}
    links, reached = cable.links(resistivity, keep), {0}
    for parent, child, _ in links:
        assert parent in reached and child not in reached
        reached.add(child)
    full = laplacian(links, n + len(cable.junctions(keep)))
    reduced = full[:n, :n] - full[:n, n:] @ np.linalg.solve(full[n:, n:], full[n:, :n])
    assert reduced == pytest.approx(laplacian(cable.couplings(resistivity), n), abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_areas_distances_and_transfer_resistances_are_neurons(seed):
    h = pytest.importorskip("neuron", reason="NEURON is not installed").h
    cable, made = random_tree(seed).cable, {}
    for section in cable.lines:
        built, head = h.Section(), section.segments[0]
        for point in section.points:
            built.pt3dadd(*point)
        built.nseg, built.Ra = section.divisions, 100
        built.insert("pas")
        built.g_pas = 1e-4
        if head.parent is not None:
            parent, above, index = made[head.parent]
            built.connect(parent(above.position(index, head.fraction_along)))
        made.update({item.id: (built, section, index) for index, item in enumerate(section.segments)})
    nodes = [node for section in cable.lines for node in made[section.segments[0].id][0]]
    assert cable.areas == pytest.approx([node.area() for node in nodes], rel=1e-6)
    assert cable.distances == pytest.approx([h.distance(made[0][0](0), node) for node in nodes], rel=1e-6)
    h.finitialize()
    impedance = h.Impedance()
    impedance.loc(nodes[-1].x, sec=nodes[-1].sec)
    impedance.compute(0)
    matrix = laplacian(cable.couplings([1e-3] * cable.size), cable.size) + np.diag(cable.areas) * 1e-3
    megaohms = [impedance.transfer(node.x, sec=node.sec) for node in nodes]
    assert 1000 * np.linalg.inv(matrix)[-1] == pytest.approx(megaohms, rel=1e-5)


def test_a_chain_of_many_segments_needs_no_recursion():
    assert line(*[1] * 5001, divisions=1000).cable.cover("line") == dict.fromkeys(range(1000), 1.0)
