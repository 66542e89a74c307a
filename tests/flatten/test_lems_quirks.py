"""Each corner of LEMS, with the value that jNeuroML gives it and the one notice, if any, that it draws.

In the texts, `$` makes a name unique, so that all run in one simulation of 2 ms. The result is `x` of `it`.
"""

import re
from dataclasses import dataclass

import pytest
from lems_generator import assign, plain, tag
from lems_runs import flattened, jneuroml_ends, local_ends

from nml_bridge.model.expr import uses

STEP = 0.001


@dataclass
class Quirk:
    value: float
    notice: str
    types: str
    component: str = '<T$ id="it$"/>'
    path: str = "x"
    seed: int = 0

    @property
    def definitions(self):
        return [self.types.replace("$", str(self.seed))]

    @property
    def element(self):
        return self.component.replace("$", str(self.seed))

    @property
    def paths(self):
        return [f"it{self.seed}/{self.path}"]


def kind(*dynamics, name="T$", base="thing", has=""):
    return tag("ComponentType", has, *[tag("Dynamics", *dynamics)] * bool(dynamics), name=name, extends=base)


def state(*names):
    return "".join(plain("StateVariable", name) for name in names)


def rate(name, value):
    return tag("TimeDerivative", variable=name, value=f"({value})/MS")


def x_is(value, **more):
    return plain("DerivedVariable", "x", value=value, **more)


def once(flag, time, *actions):
    test = f"t .gt. {time}*MS .and. {flag} .lt. 0.5"
    return state(flag) + tag("OnCondition", assign(flag, 1), *actions, test=test)


def port(name, direction):
    return tag("EventPort", name=name, direction=direction)


def out(name):
    return tag("EventOut", port=name)


def on(name, *actions):
    return tag("OnEvent", *actions, port=name)


def regime(name, *content, initial=None):
    return tag("Regime", *content, name=name, initial=initial)


def selecting(path, has, reduce="add"):
    return kind(plain("DerivedVariable", "x", select=path, reduce=reduce), has=has)


def wired(value, notice, sender, hearer, rule="", link="L$", has=""):
    """`sender` and `hearer` are the types S$ and H$."""
    withs = '<With instance="from" as="a"/><With instance="to" as="b"/>'
    structure = tag("Structure", withs, rule or '<EventConnection from="a" to="b"/>')
    links = kind(name="L$", has=f'<Path name="from"/><Path name="to"/>{has}{structure}') + kind(
        name="M$", base="L$"
    )
    parts = f'<T$ id="it$"><S$ id="s"/><H$ id="h"/><{link} from="s" to="h"/></T$>'
    return Quirk(value, notice, sender + hearer + links + kind(has=THINGS), parts, "h/x")


def population(value, notice, member, *assigns, size=3, has=""):
    made = tag("MultiInstantiate", *assigns, number="n", componentType="M$")
    group = kind(has=plain("Parameter", "n") + has + tag("Structure", made))
    return Quirk(value, notice, member + group, f'<T$ id="it$" n="{size}"/>', "[2]/x")


A, THINGS = plain("Parameter", "a"), tag("Children", name="things", type="thing")
COUNT = assign("x", "x + 1")
SENDER = kind(once("f", 1, out("spike")), name="S$", has=port("spike", "out"))
COUNTER = kind(state("x"), on("in", COUNT), name="H$", has=port("in", "in"))
CLOCK = state("c", "x") + rate("c", 1)
WRAP = tag("OnCondition", assign("c", 0), test="c .gt. 0.7")
BASE = kind(name="B$", has=plain("Constant", "k", value=3) + plain("DerivedParameter", "d", value="k"))
LABELLED = kind(name="K$", has=A + '<Text name="ion"/>') + kind(name="K2$", base="K$")
TWO_PARTS = '<T$ id="it$"><K$ ion="ca" a="1"/><K2$ ion="ca" a="2"/></T$>'
LEVEL = kind(name="N$", has=A + '<ComponentReference name="of" type="thing"/>')

QUIRKS = {
    "a stray bracket": Quirk(9, r"read as \(1 \+ 2\)\*3", kind(x_is("1 + 2)*3"))),
    "a harmless stray bracket": Quirk(3, "", kind(x_is("1 + 2)"))),
    "powers": Quirk(64, "is read as", kind(x_is("2^3^2"))),
    "a sign after an operator": Quirk(18, "is read as", kind(x_is("2*-3^2"))),
    "a function without brackets": Quirk(3, "", kind(x_is("sqrt 4 + 1"))),
    "factorial": Quirk(126, "", kind(x_is("factorial(3) + factorial(a)"), has=A), '<T$ id="it$" a="5"/>'),
    "a default case first": Quirk(
        1,
        "later ones .* have no effect",
        kind(
            tag(
                "ConditionalDerivedVariable",
                '<Case value="1"/><Case condition="t .gt. 0" value="2"/>',
                name="x",
                dimension="none",
            )
        ),
    ),
    "dimensions that disagree": Quirk(0.001, "dimensions in 'x'", kind(x_is("MS"))),
    "a stray element": Quirk(1, "<Cas> in .* no effect", kind(x_is(1), "<Cas/>")),
    "a stray attribute": Quirk(0, "'initial' of", kind(plain("StateVariable", "x", initial=3))),
    "value and select": Quirk(1, "select has no effect", kind(x_is(1, select="a/b"))),
    "two derivatives": Quirk(6, "are added", kind(state("x"), rate("x", 1), rate("x", 2))),
    "powTen": Quirk(
        2,
        "'powTen'",
        '<Unit symbol="k$u" dimension="none" powTen="3"/>' + kind(x_is("a"), has=A),
        '<T$ id="it$" a="2 k$u"/>',
    ),
    "an offset": Quirk(2.3 * 0.5, "", kind(x_is("a"), has=A), '<T$ id="it$" a="2 shifted"/>'),
    "a constant of constants": Quirk(0.35, "", kind(x_is("HG"))),
    "a constant hides a state": Quirk(0.7, "'G' is this <Constant>", kind(state("G"), x_is("G"))),
    "a constant again": Quirk(
        3, "of 'B\\d+' holds", BASE + kind(x_is("k"), base="B$", has=plain("Constant", "k", value=5))
    ),
    "a fixed constant": Quirk(
        5, "", BASE + kind(x_is("k"), base="B$", has='<Fixed parameter="k" value="5"/>')
    ),
    "nothing to fix": Quirk(
        3, "<Fixed> has no effect", BASE + kind(x_is("k"), base="B$", has='<Fixed parameter="kk" value="5"/>')
    ),
    "an inherited derived parameter": Quirk(
        1,
        "reads 'd' as 0",
        BASE + kind(x_is("e"), base="B$", has=plain("DerivedParameter", "e", value="d + 1")),
    ),
    "a selected parameter": Quirk(
        4,
        "",
        '<thing id="u$"/><thing id="v$"/><N$ id="p$" of="u$" a="4"/><N$ id="q$" of="v$" a="5"/>'
        + LEVEL
        + kind(
            x_is("e"),
            has='<ComponentReference name="my" type="thing"/>'
            + plain("DerivedParameter", "e", select="//N$[of=my]/a"),
        ),
        '<T$ id="it$" my="u$"/>',
    ),
    "the time": Quirk(0.002, "", kind(state("x")), path="t"),
    "a child called layout": Quirk(
        2,
        "",
        LABELLED + selecting("layout/a", '<Child name="layout" type="K$"/>'),
        '<T$ id="it$"><layout a="2"/></T$>',
    ),
    "Super": Quirk(2, "", kind(state("x"), rate("x", 1), name="B$") + kind("<Super/>", base="B$")),
    "OnStart is repeated": Quirk(6, "starts at 6", kind(state("x"), tag("OnStart", COUNT))),
    "a long chain at the start": Quirk(
        0,
        "'x' .* starts at 0",
        kind(state("x", *"abcdef"), tag("OnStart", *map(assign, "xabcdef", "abcdef1"))),
    ),
    "a short chain at the start": Quirk(
        1, "", kind(state("x", "a"), tag("OnStart", *map(assign, "xa", "a1")))
    ),
    "a filter": Quirk(
        1, "does not count", LABELLED + selecting("things[ion='ca']/a", THINGS, "sum"), TWO_PARTS
    ),
    "no such list": Quirk(
        1, "did you mean 'things'", LABELLED + selecting("thing[*]/a", THINGS, "product"), TWO_PARTS
    ),
    "a list without a name": Quirk(
        3, "", LABELLED + selecting("things[*]/a", '<Children type="thing"/>'), TWO_PARTS
    ),
    "the last list": Quirk(
        0,
        "goes into 'things'",
        LABELLED + selecting("own[*]/a", '<Children name="own" type="K2$"/>' + THINGS),
        TWO_PARTS,
    ),
    "a second child": Quirk(
        2,
        "a later one",
        LABELLED + selecting("one/a", '<Child name="one" type="K$"/>'),
        '<T$ id="it$"><one a="1"/><one a="2"/></T$>',
    ),
    "children are not inherited": Quirk(
        0,
        "takes only the parameters",
        LABELLED + selecting("things[*]/a", THINGS) + TWO_PARTS.replace("it$", "b$"),
        '<T$ id="it$" extends="b$"/>',
    ),
    "an insertion": Quirk(
        7,
        "",
        LABELLED + selecting("things[*]/a", THINGS) + '<K$ id="k$" a="7"/>',
        '<T$ id="it$"><Insertion component="k$"/></T$>',
    ),
    "an exposure of nothing": Quirk(
        0,
        "no variable .* has the exposure 'a'",
        kind(state("z"), name="K$", has=A + plain("Exposure", "a")) + selecting("things[*]/a", THINGS),
        '<T$ id="it$"><K$ a="1"/></T$>',
    ),
    "an exposure by another name": population(
        0, "exposed as 'y'", kind(x_is(1, exposure="y"), name="M$", has=plain("Exposure", "y"))
    ),
    "Assign": population(
        2 * 3 + 1,
        "",
        kind(x_is("w"), name="M$", has=plain("Property", "u") + plain("Property", "w")),
        '<Assign property="u" value="index*n"/><Assign property="w" value="u + 1"/>',
    ),
    "Assign sees the member first": population(
        5,
        "is the member's",
        kind(x_is("n"), name="M$", has=plain("Property", "n", defaultValue=5)),
        '<Assign property="n" value="n"/>',
    ),
    "a rounded size": population(1, "rounded to 3", kind(x_is(1), name="M$"), size=2.6),
    "no initial regime": Quirk(
        4, "'b' is taken", kind(state("x"), regime("c", rate("x", 1)), regime("b", rate("x", 2)))
    ),
    "OnEntry goes on": Quirk(
        3,
        "",
        kind(
            state("x"),
            regime("a", tag("OnCondition", '<Transition regime="b"/>', test="t .gt. MS"), initial="true"),
            regime("b", tag("OnEntry", COUNT, '<Transition regime="c"/>')),
            regime("c", rate("x", 2)),
        ),
    ),
    "a transition outside": Quirk(
        2,
        "outside a <Regime>",
        kind(
            state("x"),
            once("f", 1, '<Transition regime="b"/>'),
            regime("a", rate("x", 1), initial="true"),
            regime("b"),
        ),
    ),
    "a derived value never passes a reset": Quirk(
        0,
        "",
        kind(
            CLOCK,
            plain("DerivedVariable", "d", value="c"),
            tag("OnCondition", COUNT, test="d .gt. 0.7"),
            WRAP,
        ),
    ),
    "a derived value has not jumped yet": Quirk(
        0,
        "",
        kind(
            CLOCK,
            plain("DerivedVariable", "d", value="H(c - 0.7005)"),
            tag("OnCondition", assign("x", "x + d"), assign("c", 0), test="c .gt. 0.7005"),
        ),
    ),
    "a part acts before its parent": Quirk(
        2,
        "",
        kind(
            once("f", 1, out("spike")),
            name="S$",
            has=port("spike", "out")
            + tag(
                "Structure",
                '<With instance="this" as="a"/><With instance="parent" as="b"/><EventConnection from="a"'
                ' to="b"/>',
            ),
        )
        + kind(state("x"), once("f", 1, assign("x", "2*x")), on("in", COUNT), has=port("in", "in") + THINGS),
        '<T$ id="it$"><S$/></T$>',
    ),
    "a parent sees what its part just did": Quirk(
        1,
        "",
        kind(once("f", 1), name="S$")
        + kind(
            state("x"),
            plain("DerivedVariable", "s", select="things[*]/f", reduce="add"),
            once("g", 1, assign("x", "s")),
            has=THINGS,
        ),
        '<T$ id="it$"><S$/></T$>',
    ),
    "a part does not see what its parent will do": Quirk(
        0,
        "",
        kind(state("x"), once("f", 1, assign("x", "g")), name="S$", has=plain("Requirement", "g"))
        + kind(once("g", 1), has=THINGS),
        '<T$ id="it$"><S$ id="s"/></T$>',
        "s/x",
    ),
    "a plain connection": wired(1, "", SENDER, COUNTER),
    "one port from two places": wired(
        0, "passes no events", SENDER.replace("</Dyn", once("g", 1.5, out("spike")) + "</Dyn"), COUNTER
    ),
    "the first of two ports": wired(
        1,
        "takes the port 'b'",
        kind(
            once("f", 1, out("b")), once("g", 9, out("a")), name="S$", has=port("a", "out") + port("b", "out")
        ),
        COUNTER,
    ),
    "the port of the lowest hash": wired(
        5,
        "takes the port 'p'",
        SENDER,
        kind(
            state("x"),
            on("a", COUNT),
            on("p", assign("x", 5)),
            name="H$",
            has=port("a", "in") + port("p", "in"),
        ),
    ),
    "two handlers of a port": wired(
        5, "a later one has the port", SENDER, COUNTER.replace("</Dyn", on("in", assign("x", 5)) + "</Dyn")
    ),
    "a handler beside regimes": wired(
        0, "beside <Regime>s", SENDER, COUNTER.replace("</Dyn", regime("a", initial="true") + "</Dyn")
    ),
    "structure is not inherited": wired(0, "makes no connections", SENDER, COUNTER, link="M$"),
    "a delay that is no attribute": wired(
        1,
        "there is no delay",
        SENDER,
        COUNTER,
        '<EventConnection from="a" to="b" delay="lag"/>',
        has='<Constant name="lag" dimension="time" value="5ms"/>',
    ),
    "Assign without a receiver": wired(
        1,
        "has no receiver",
        SENDER,
        kind(
            state("x"),
            on("in", assign("x", "w")),
            name="H$",
            has=port("in", "in") + plain("Property", "w", defaultValue=1),
        ),
        '<EventConnection from="a" to="b"><Assign property="w" value="4"/></EventConnection>',
    ),
    "an event on entering the first regime": wired(
        12,
        "starts at 12",
        kind(regime("a", tag("OnEntry", out("spike")), initial="true"), name="S$", has=port("spike", "out")),
        COUNTER,
    ),
}
for number, quirk in enumerate(QUIRKS.values()):
    quirk.seed = number


@pytest.fixture(scope="module")
def ends():
    quirks = list(QUIRKS.values())
    return dict(
        zip(QUIRKS, zip(jneuroml_ends(quirks, STEP), local_ends(quirks, STEP), strict=True), strict=True)
    )


@pytest.mark.parametrize("name", QUIRKS)
def test_both_engines_give_the_value(ends, name):
    assert ends[name] == pytest.approx((QUIRKS[name].value,) * 2, rel=2e-3, abs=1e-9)


@pytest.mark.parametrize("name", QUIRKS)
def test_the_user_is_told_once_and_only_where_it_surprises(name):
    notices, expected = flattened(QUIRKS[name], STEP).notices, QUIRKS[name].notice
    assert len(notices) == bool(expected), notices
    assert all(re.match(rf"model\d+\.xml:\d+: .*{expected}", notice) for notice in notices), notices


def test_a_random_parameter_is_drawn_once():
    drawn = plain("DerivedParameter", "r", value="random(1)")
    member = kind(state("x"), rate("x", "(w - x)*50"), name="M$", has=plain("Property", "w"))
    for quirk in (
        Quirk(0, "", kind(state("x"), rate("x", "(r - x)*50"), has=drawn)),
        population(0, "", member, '<Assign property="w" value="random(1)"/>'),
    ):
        model = flattened(quirk, STEP)
        assert not any(uses(item.derivative, "random") for item in model.states.values())
        assert not any(uses(value, "random") for value in model.definitions.values())
        assert any(uses(item.initial, "random") for item in model.states.values())
