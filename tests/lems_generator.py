"""Small random LEMS models, by seed, that use much of the language and all run in jNeuroML.

Each type has a clock `c` that paces its events, a state `x` that follows a random formula, and a state `n`
whose updates do not commute, so that a missed, repeated or reordered event shows in the last values.
"""

import random
from dataclasses import dataclass, field

SHARED = """<Include file="Simulation.xml"/>
<Unit symbol="tick" dimension="time" power="-4" scale="2.5"/>
<Unit symbol="shifted" dimension="none" scale="0.5" offset="0.3"/>
<Constant name="a millisecond" symbol="MS" dimension="time" value="0.001"/>
<Constant name="gain" symbol="G" dimension="none" value="0.7"/>
<Constant name="half the gain" symbol="HG" dimension="none" value="G/2"/>
<ComponentType name="thing"/>
<ComponentType name="world"><Children name="things" type="thing"/></ComponentType>"""
PORTS = ["in", "spike", "a", "burst", "go", "reset", "up", "zero"]
MOMENTS = [0.4103, 0.9307, 1.3711]


def tag(name, /, *children, **attributes):
    stated = "".join(
        f' {key.rstrip("_")}="{value}"' for key, value in attributes.items() if value is not None
    )
    return f"<{name}{stated}>{''.join(children)}</{name}>\n" if children else f"<{name}{stated}/>\n"


def plain(element, name, **attributes):
    return tag(element, name=name, dimension="none", **attributes)


def assign(variable, value):
    return tag("StateAssignment", variable=variable, value=value)


@dataclass
class Kind:
    """`paths` lead from an instance to its states. `fed` and `sent` are its ports that are in use."""

    name: str
    attributes: dict = field(default_factory=dict)
    content: str = ""
    paths: list = field(default_factory=lambda: ["x", "n"])
    fed: list = field(default_factory=list)
    sent: list = field(default_factory=list)
    must_send: bool = False
    relays: bool = False

    def element(self, id_, tag_name=None, **more):
        named = {"type": self.name} if tag_name else {}
        return tag(tag_name or self.name, self.content, id=id_, **named, **self.attributes, **more)


class Model:
    """`definitions` go at the top level, `element` into the world, and `paths` lead from there."""

    def __init__(self, seed):
        self.rng, self.seed = random.Random(seed), seed
        self.definitions, self.count = [], 0
        self.moments = self.rng.sample(MOMENTS, self.rng.choice([1, 1, 2]))
        kind = self.network() if self.chance(0.45) else self.unit(depth=0)
        self.element = kind.element(f"m{seed}")
        self.paths = [f"m{seed}/{path}" for path in kind.paths]

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, low=0.2, high=1.5):
        return round(self.rng.uniform(low, high), 4)

    def fresh(self, stem):
        self.count += 1
        return f"{stem}{self.seed}_{self.count}"

    def define(self, *content, base="thing"):
        name = self.fresh("T")
        self.definitions.append(tag("ComponentType", *content, name=name, extends=base))
        return name

    def component(self, kind):
        name = self.fresh("c")
        if self.chance(0.2) and not kind.content and "part" not in kind.attributes:
            self.definitions.append(tag("Component", id=name, extends=f"{name}base", p=self.number()))
            self.definitions.append(kind.element(f"{name}base"))
        else:
            self.definitions.append(kind.element(name))
        return name

    def formula(self, names, depth=2):
        """Bounded, and with few brackets, so that precedence counts."""
        pick = self.rng.choice
        if depth == 0:
            return pick([*names, *names, str(self.number())])
        a, b, c = (self.formula(names, depth - 1) for _ in range(3))
        u, v = pick(names), pick(names)
        return pick(
            [
                *(f"{a} + {b}", f"{a} - {b}*{c}", f"-{u}^2 + {a}", f"{a}*-{u}^2", f"0.9^{u}^2 - {a}"),
                *(f"sin({a})", f"tanh({a})*cos({b})", f"{a}/(1 + abs({b}))/2", f"exp(-abs({a}))"),
                *(f"sqrt(1 + {u}*{u})", f"log(2 + sin({a}))", f"H({u} - 0.3137)", f"factorial(3)*{v}/7"),
                f"factorial(ceil(1.37 + sin({u})))",
            ]
        )

    def values(self, kind, declared):
        """Parameters, constants and derived parameters, some of them inherited. Gives the base and names."""
        inherited = [plain("Parameter", "p"), plain("Constant", "k", value=self.number())]
        kind.attributes |= {
            "p": f"{self.number()}{' shifted' * self.chance(0.2)}",
            "pace": f"{self.number(2, 5)}tick",
        }
        declared.append(tag("Parameter", name="pace", dimension="time"))
        derived = [plain("DerivedParameter", "q", value=self.formula(["p", "k"], 1))]
        derived.append(plain("DerivedParameter", "r", value=f"sin({self.formula(['p', 'q'], 1)})"))
        if self.chance(0.15):
            derived.reverse()
        (inherited if self.chance(0.3) else declared).append(derived[0])
        declared.append(derived[1])
        choice = self.rng.randrange(8)
        if choice == 0:
            declared.append(plain("Constant", "k", value=self.number()))
        elif choice == 1:
            declared.append(tag("Fixed", parameter=self.rng.choice("pk"), value=self.number()))
        elif choice == 2:
            kind.attributes["k"] = self.number()
        return inherited, ["p", "q", "r", "k", "G", "HG"]

    def unit(self, depth, needs=(), has_weight=False, has_synapses=False, wired="", **ways):
        """`wired` is "up" to send its events to its parent, or "down" to hear those of its parent."""
        kind, declared, dynamics = Kind("", **ways), [plain("Exposure", "y")], []
        if wired:
            kind.must_send = wired == "up"
            ends = ("this", "parent") if wired == "up" else ("parent", "this")
            withs = (tag("With", instance=end, as_=name) for end, name in zip(ends, "ab", strict=True))
            declared.append(tag("Structure", *withs, tag("EventConnection", from_="a", to="b")))
        inherited, fixed = self.values(kind, declared)
        names = [*fixed, "x", "n", *needs, *["w"] * has_weight]
        declared += [plain("Requirement", name) for name in needs]
        declared += [plain("Property", "w", defaultValue=self.number())] * has_weight
        if has_synapses:
            declared.append(tag("Attachments", name="synapses", type="thing"))
            dynamics.append(plain("DerivedVariable", "input", select="synapses[*]/y", reduce="add"))
            names.append("input")
        elif depth < 2 and self.chance(0.5 - 0.3 * depth):
            names += self.parts(kind, depth, declared, dynamics)
        dynamics += [plain("StateVariable", name) for name in ("c", "x", "n")]
        dynamics.append(plain("DerivedVariable", "late", value="c"))
        dynamics.append(plain("DerivedVariable", "d", value=f"tanh({self.formula(names)})"))
        test = self.rng.choice(
            ["x .gt. 0.217", "x .lt. 0.113 .or. n .gt. 0.517 .and. p .gt. 0.8", "c .gt. 0.371"]
        )
        cases = [tag("Case", condition=test, value=f"sin({self.formula(names, 1)})"), tag("Case", value="d")]
        dynamics.append(
            tag(
                "ConditionalDerivedVariable",
                *self.rng.sample(cases, self.rng.choice([1, 2, 2])),
                name="e",
                dimension="none",
            )
        )
        shown = self.rng.choice(["y"] * 8 + ["other", None])
        if shown:
            dynamics.append(
                plain(
                    "DerivedVariable",
                    shown,
                    value="sin(x + n)",
                    exposure="y" if shown != "y" or self.chance(0.7) else None,
                )
            )
        else:
            declared.append(plain("Parameter", "y"))
            kind.attributes["y"] = self.number()
        names += ["d", "e"]
        dynamics += [self.rate("x", names) for _ in range(1 + self.chance(0.1))]
        starts = [
            assign(name, f"sin({self.formula(names if self.chance(0.3) else fixed, 1)})") for name in "xn"
        ]
        dynamics.append(tag("OnStart", *self.rng.sample(starts, self.rng.randrange(3))))
        ins, outs = (self.rng.sample(ports, 2) for ports in (PORTS[::2], PORTS[1::2]))
        for ports, direction in ((ins, "in"), (outs, "out")):
            for port in ports:
                self.rng.choice([declared, inherited]).append(
                    tag("EventPort", name=port, direction=direction)
                )
        behave = self.regimes if self.chance(0.3) else self.handlers
        dynamics += behave(kind, names, fixed, ins, outs)
        base = self.define(*inherited)
        if self.chance(0.1) and behave == self.handlers and "select" not in "".join(dynamics):
            base = self.define(*declared, tag("Dynamics", *dynamics), base=base)
            declared = [item for item in declared if item.startswith("<Property")]
            dynamics = [tag("Super"), plain("StateVariable", "spare")]
        kind.name = self.define(*declared, tag("Dynamics", *dynamics), base=base)
        return kind

    def rate(self, state, names):
        return tag("TimeDerivative", variable=state, value=f"(tanh({self.formula(names)}) - {state})/MS")

    def actions(self, kind, names, outs):
        actions = [assign("n", f"0.6*n + {self.number(-1, 1)} + 0.3*sin({self.formula(names, 1)})")]
        actions += [
            assign("n", f"n + 0.4*sin({name})")
            for name in ("s", "store")
            if name in names and self.chance(0.5)
        ]
        actions += [assign("x", "0.5*x - 0.3*n")] * self.chance(0.3)
        if outs and (self.chance(0.5) or (kind.must_send and not kind.sent)):
            kind.sent.append(self.rng.choice(outs))
            actions.append(tag("EventOut", port=kind.sent[-1]))
        return self.rng.sample(actions, len(actions))

    def handlers(self, kind, names, fixed, ins, outs):
        level = self.number(0.5, 0.9)
        found = [
            tag("OnCondition", assign("c", "0"), *self.actions(kind, names, outs), test=f"c .gt. {level}")
        ]
        for index in range(self.rng.randrange(3)):
            done = f"done{index}"
            test = self.rng.choice(
                [
                    f"t .gt. {self.rng.choice(self.moments)}*MS",
                    f"c .gt. {level}",
                    f"late .gt. {level}",
                    f"late .gt. {self.number(0.1, 0.45)}",
                ]
            )
            found.append(plain("StateVariable", done))
            found.append(
                tag(
                    "OnCondition",
                    assign(done, "1"),
                    *self.actions(kind, names, outs),
                    test=f"{test} .and. {done} .lt. 0.5",
                )
            )
        kind.fed = self.rng.choices(ins, k=self.rng.choice([1, 2]))
        kind.relays &= len(set(kind.fed)) == len(kind.fed)
        found += [
            tag("OnEvent", *self.actions(kind, names, outs * kind.relays), port=port) for port in kind.fed
        ]
        self.rng.shuffle(found)
        return [tag("TimeDerivative", variable="c", value="1/pace"), *found]

    def regimes(self, kind, names, fixed, ins, outs):
        """Only what a regime itself changes may stand in its handlers and derived variables."""
        order, own = (
            self.rng.sample(["rest", "rise", "fall", "wait"], self.rng.choice([2, 2, 3])),
            [*fixed, "n", "x"],
        )
        marked, found, kind.fed = self.rng.sample(order, self.rng.choice([1, 1, 1, 1, 0, 2])), [], ins[:1]
        for name in order:
            level, other = self.number(0.3, 0.9), self.rng.choice([n for n in order if n != name])
            clock = self.rng.choice(["c", "local"])
            leave = [assign(clock, "0"), *self.actions(kind, own, outs), tag("Transition", regime=other)]
            tests = [tag("OnCondition", *leave, test=f"{clock} .gt. {level}")]
            if self.chance(0.4):
                tests = [tag("OnCondition", *leave[1:], test=f"{clock} .gt. {level}")]
                tests.append(
                    tag("OnCondition", leave[0], *self.actions(kind, own, outs), test=f"{clock} .gt. {level}")
                )
            content = [
                plain("StateVariable", "local"),
                plain("DerivedVariable", "f", value=f"sin({self.formula(own, 1)})"),
                tag("TimeDerivative", variable=clock, value="1/pace"),
                self.rate("x", [*names, "f"]),
                *tests,
            ]
            if self.chance(0.4):
                content.append(tag("OnEntry", *self.actions(kind, [*own, *["f"] * self.chance(0.2)], [])))
            if self.chance(0.15):
                content.append(tag("OnStart", assign("local", "0.1"), assign("n", "n + 0.2")))
            if self.chance(0.6):
                moves = [tag("Transition", regime=other)] * self.chance(0.3)
                content.append(
                    tag(
                        "OnEvent",
                        *self.actions(kind, own, outs * kind.relays),
                        *moves,
                        port=self.rng.choice(ins),
                    )
                )
            found.append(tag("Regime", *content, name=name, initial="true" if name in marked else None))
        return found + [tag("OnEvent", assign("n", "n + 1"), port=ins[0])] * self.chance(0.15)

    def parts(self, kind, depth, declared, dynamics):
        """A <Child>, a referred one, or <Children> in two lists. Gives the name that selects it."""
        wired = self.rng.choice(["", "up", "down"])
        kind.must_send |= wired == "down"
        kind.relays &= wired != "down"
        part = self.unit(depth + 1, wired=wired)
        seen = self.rng.choice("yyn")
        how = self.rng.choice(["child", "referred", "lists", "lists"])
        if how == "child":
            declared.append(tag("Child", name="part", type="thing"))
            kind.content, steps = part.element(None, "part"), ["part"]
        elif how == "referred":
            declared.append(tag("ComponentReference", name="part", type="thing"))
            declared.append(tag("Structure", tag("ChildInstance", component="part")))
            kind.attributes["part"], steps = self.component(part), ["part"]
        if how != "lists":
            dynamics.append(plain("DerivedVariable", "s", select=f"part/{seen}"))
        else:
            other = self.unit(2, needs=["level", "store"])
            declared += [
                plain("Exposure", "level"),
                *self.rng.sample(
                    [
                        tag("Children", name="all", type="thing"),
                        tag("Children", name="some", type=other.name),
                    ],
                    2,
                ),
            ]
            dynamics.append(plain("DerivedVariable", "level", exposure="level", value="cos(x)"))
            dynamics.append(plain("StateVariable", "store"))
            moment = tag(
                "OnCondition",
                assign("store", "1 + n*n"),
                test=f"t .gt. {self.moments[0]}*MS .and. store .lt. 0.5",
            )
            dynamics.append(moment)
            reduce = self.rng.choice(["add", "multiply", "sum", "product"])
            dynamics.append(
                plain(
                    "DerivedVariable",
                    "s",
                    select=f"{self.rng.choice(['all', 'some'])}[*]/{seen}",
                    reduce=reduce,
                )
            )
            kind.content, steps = part.element("one") + other.element("two"), ["one"]
            kind.paths += [f"two/{path}" for path in other.paths]
        kind.paths += [f"{step}/{path}" for step in steps for path in part.paths]
        return ["s"]

    def population(self, id_, member, size, has_weight):
        assigns = [
            tag("Assign", property="w", value=self.formula(["index", "size", "spread"], 1))
        ] * has_weight
        structure = tag("Structure", tag("MultiInstantiate", *assigns, number="size", component="component"))
        reference = tag("ComponentReference", name="component", type="thing")
        name = self.define(plain("Parameter", "size"), plain("Parameter", "spread"), reference, structure)
        return tag(name, id=id_, size=size, spread=self.number(), component=self.component(member))

    def network(self):
        has_weight, has_synapses, size = self.chance(0.5), self.chance(0.4), self.rng.choice([1, 2])
        sender = self.unit(1 + self.chance(0.8), must_send=True)
        relays = self.chance(0.4)
        hearer = self.unit(
            1 + self.chance(0.7), (), has_weight, has_synapses, must_send=relays, relays=relays
        )
        groups = [self.population("pre", sender, 1, False), self.population("post", hearer, size, has_weight)]
        receiver = self.unit(2, has_weight=True) if has_synapses else None
        links = [
            self.link("pre", "post", sender, receiver or hearer, receiver)
            for _ in range(1 if receiver else self.rng.choice([1, 2]))
        ]
        watched = {"pre[0]": sender, f"post[{size - 1}]": hearer}
        if relays:
            watched["last[0]"] = last = self.unit(2)
            groups.append(self.population("last", last, 1, False))
            links.append(self.link("post", "last", hearer, last, None))
        self.rng.shuffle(groups)
        paths = [f"{group}/{path}" for group, kind in watched.items() for path in kind.paths]
        return Kind(
            self.define(tag("Children", name="things", type="thing")),
            content="".join(groups + links),
            paths=paths,
        )

    def link(self, start, end, sender, hearer, receiver):
        stated = {  # only the first hop has a delay, since jLEMS fails on two in a row
            "out": self.rng.choice([None, self.rng.choice(sender.sent)]),
            "into": self.rng.choice([None, self.rng.choice(hearer.fed)]),
            "lag": f"{self.number(0.05, 0.3) * self.chance(0.4) * (start == 'pre')}ms",
            "synapse": self.component(receiver) if receiver else None,
        }
        declared = [tag("Text", name=name) for name in ("from", "to", "out", "into", "where")]
        declared.append(tag("Parameter", name="lag", dimension="time"))
        rule = {"sourcePort": "out", "targetPort": "into", "delay": "lag"}
        if receiver:
            declared.append(tag("ComponentReference", name="synapse", type="thing"))
            rule |= {"receiver": "synapse", "receiverContainer": "where"}
            stated["where"] = "synapses"
        weight = [tag("Assign", property="w", value=self.number())] * self.chance(0.5)
        connection = tag("EventConnection", *weight, from_="a", to="b", **rule)
        if self.chance(0.5):
            rules, ends = (
                [
                    tag(
                        "ForEach",
                        tag("ForEach", connection, instances="to", as_="b"),
                        instances="from",
                        as_="a",
                    )
                ],
                (start, end),
            )
        else:
            rules, ends = (
                [tag("With", instance="from", as_="a"), tag("With", instance="to", as_="b"), connection],
                (f"{start}[0]", f"{end}[0]"),
            )
        name = self.define(*declared, tag("Structure", *rules))
        if self.chance(0.05):
            name = self.define(base=name)
        return tag(name, from_=ends[0], to=ends[1], **stated)


def document(models, step):
    """One simulation of 2 ms that runs them all. `step` is in ms."""
    paths = [path for model in models for path in model.paths]
    columns = (tag("OutputColumn", id=f"c{index}", quantity=path) for index, path in enumerate(paths))
    output = tag("OutputFile", *columns, id="out", fileName="out.dat")
    return tag(
        "Lems",
        tag("Target", component="run"),
        SHARED,
        *(definition for model in models for definition in model.definitions),
        tag("world", *(model.element for model in models), id="all"),
        tag("Simulation", output, id="run", length="2ms", step=f"{step}ms", target="all"),
    )
