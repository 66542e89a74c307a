"""Writing LLVM IR with Python's operators and `with` blocks.

This writes text directly, which is several times faster than building llvmlite's own objects. Mutable
variables are stack allocations, which `jit` turns into registers.

>>> module = Module(1)
>>> function = Function(module, REAL, REAL)
>>> (x,) = function.arguments
>>> function.finish(x * x + x, "example")
'@example'
>>> print(module.text())
define double @example(double %a0) nounwind {
%v0 = fmul double %a0, %a0
%v1 = fadd double %v0, %a0
ret double %v1
}
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache

INDEX, REAL, FLAG, POINTER, VOID = "i64", "double", "i1", "ptr", "void"

_ARITHMETIC = {"+": ("fadd", "add"), "-": ("fsub", "sub"), "*": ("fmul", "mul"), "/": ("fdiv", "sdiv")}
_COMPARISONS = {
    **{"<": ("olt", "slt"), "<=": ("ole", "sle"), ">": ("ogt", "sgt"), ">=": ("oge", "sge")},
    **{"==": ("oeq", "eq"), "!=": ("une", "ne")},
}


@cache
def with_element(shape: str, element: str) -> str:
    """Return the type with as many lanes as `shape`, and `element` in each."""
    return f"{shape.split()[0]} x {element}>" if shape[0] == "<" else element


def lanes_of(width: int) -> str:
    """Return the type of `width` doubles."""
    return REAL if width == 1 else f"<{width} x {REAL}>"


class Value:
    """An SSA value or a constant. Each operator emits an instruction, and returns its result."""

    __slots__ = ("function", "text", "type")

    def __init__(self, function: Function, type_: str, text: str) -> None:
        self.function, self.type, self.text = function, type_, text

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    @property
    def width(self) -> int:
        return int(self.type[1:].split()[0]) if self.type[0] == "<" else 1

    def lane(self, place: int) -> Value:
        return self.function.emit(REAL, f"extractelement {self}, i32 {place}")

    def coerce(self, other: Value | float) -> Value:
        """Turn a Python number into a constant of this value's type."""
        return other if isinstance(other, Value) else self.function.constant(self.type, other)

    def binary(self, instruction: str, other: Value | float, result: str = "") -> Value:
        return self.function.emit(result or self.type, f"{instruction} {self}, {self.coerce(other).text}")

    def arithmetic(self, symbol: str, other: Value | float, fusable: bool = False) -> Value:
        """Emit +, -, * or /. Where `fusable`, a product and a sum may become one fused multiply-add."""
        real, whole = _ARITHMETIC[symbol]
        instruction = real if REAL in self.type else whole
        return self.binary(f"{instruction} contract" if fusable else instruction, other)

    def compare(self, symbol: str, other: Value | float) -> Value:
        real, whole = _COMPARISONS[symbol]
        return self.binary(
            f"fcmp {real}" if REAL in self.type else f"icmp {whole}", other, with_element(self.type, FLAG)
        )

    def __add__(self, other: Value | float) -> Value:
        return self.arithmetic("+", other)

    def __sub__(self, other: Value | float) -> Value:
        return self.arithmetic("-", other)

    def __mul__(self, other: Value | float) -> Value:
        return self.arithmetic("*", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self.arithmetic("/", other)

    def __neg__(self) -> Value:
        return self.function.emit(self.type, f"fneg {self}")

    def __lt__(self, other: Value | float) -> Value:
        return self.compare("<", other)

    def __gt__(self, other: Value | float) -> Value:
        return self.compare(">", other)

    def __and__(self, other: Value | int) -> Value:
        return self.binary("and", other)

    def __or__(self, other: Value | int) -> Value:
        return self.binary("or", other)

    def __xor__(self, other: Value | int) -> Value:
        return self.binary("xor", other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __lshift__(self, bits: int) -> Value:
        return self.binary("shl", bits)

    def __rshift__(self, bits: int) -> Value:
        return self.binary("lshr", bits)

    def choose(self, value: Value, otherwise: Value | float) -> Value:
        """Select `value` where this flag is set, and `otherwise` elsewhere."""
        return self.function.emit(value.type, f"select {self}, {value}, {value.coerce(otherwise)}")

    def cast(self, instruction: str, type_: str) -> Value:
        return self.function.emit(type_, f"{instruction} {self} to {type_}")

    def intrinsic(self, name: str, *others: Value | float) -> Value:
        suffix = f"v{self.width}f64" if self.type[0] == "<" else "f64"
        return self.function.external(f"llvm.{name}.{suffix}", self, *map(self.coerce, others))

    def minus_product(self, first: Value, second: Value) -> Value:
        """Subtract a product from this value, in one fused operation if the processor has it."""
        return self.arithmetic("-", first.arithmetic("*", second, fusable=True), fusable=True)

    def broadcast(self, width: int = 0) -> Value:
        """Put this scalar in every lane: by default, in those of the runs."""
        wide = with_element(lanes_of(width or self.function.module.width), self.type)
        if wide == self.type:
            return self
        first = self.function.emit(wide, f"insertelement {wide} poison, {self}, i32 0")
        return self.function.emit(
            wide, f"shufflevector {first}, {wide} poison, {with_element(wide, 'i32')} zeroinitializer"
        )

    def mask(self) -> Value:
        """Pack these flags into the bits of one integer."""
        return self.cast("bitcast", f"i{self.width}").cast("zext", INDEX)

    def flags(self) -> Value:
        """Unpack this integer into a flag for each run, as the inverse of `mask`."""
        module = self.function.module
        return self.cast("trunc", f"i{module.width}").cast("bitcast", with_element(module.lanes, FLAG))

    def any(self) -> Value:
        return self if self.type == FLAG else self.mask() > 0

    def total(self) -> Value:
        """Sum the lanes, in any order."""
        if self.type == REAL:
            return self
        name = f"@llvm.vector.reduce.fadd.v{self.width}f64"
        self.function.module.add(f"declare double {name}(double, {self.type})")
        return self.function.emit(REAL, f"call reassoc double {name}(double -0.0, {self})")

    def largest(self) -> Value:
        """Return the largest of the lanes, none of which may be NaN."""
        name = f"@llvm.vector.reduce.fmax.v{self.width}f64"
        self.function.module.add(f"declare double {name}({self.type})")
        return self.function.emit(REAL, f"call nnan double {name}({self})")


class Memory:
    """A pointer to an array of one type. Indexing emits a load, and assigning a store.

    Indices count in `unit`s, and a wider value may be stored over several.
    """

    def __init__(self, address: Value, element: str, unit: str = "") -> None:
        self.address, self.element, self.function = address, element, address.function
        self._unit = unit or element
        self._alignment = {"i1": 1, "i8": 1, "i32": 4}.get(element, 8)

    def at(self, index: Value | int) -> Memory:
        if isinstance(index, int) and index == 0:
            return self
        offset = index.text if isinstance(index, Value) else int(index)
        address = self.function.emit(POINTER, f"getelementptr {self._unit}, {self.address}, i64 {offset}")
        return Memory(address, self.element, self._unit)

    def wide(self, width: int) -> Memory:
        """View the same doubles as read and written `width` at a time, from any index."""
        return Memory(self.address, lanes_of(width), REAL)

    def gather(self, indices: Memory, width: int) -> Value:
        """Load the elements at the first `width` of some indices, as one vector."""
        scalars = [self[indices[lane]] for lane in range(width)]
        return self.function.vector(scalars) if width > 1 else scalars[0]

    def __getitem__(self, index: Value | int) -> Value:
        return self.function.emit(
            self.element, f"load {self.element}, {self.at(index).address}, align {self._alignment}"
        )

    def __setitem__(self, index: Value | int, value: Value | float) -> None:
        stored = value if isinstance(value, Value) else self.function.constant(self.element, value)
        self.function.emit(VOID, f"store {stored}, {self.at(index).address}, align {self._alignment}")

    def array_at(self, index: Value | int, element: str) -> Memory:
        """Return the array whose address is stored at an index."""
        return Memory(self[index].cast("inttoptr", POINTER), element)


class Function:
    """A function that is being written. `finish` adds it to its module."""

    def __init__(self, module: Module, result: str, *parameters: str) -> None:
        self.module, self.result = module, result
        self.arguments = [Value(self, type_, f"%a{n}") for n, type_ in enumerate(parameters)]
        self._allocas: list[str] = []
        self._lines: list[str] = []

    def emit(self, type_: str, instruction: str) -> Value:
        name = f"%v{len(self._lines)}"
        self._lines.append(instruction if type_ == VOID else f"{name} = {instruction}")
        return Value(self, type_, name)

    def constant(self, type_: str, number: float) -> Value:
        text = "0x" + struct.pack(">d", number).hex() if REAL in type_ else str(int(number))
        return Value(self, type_, f"splat ({type_.split()[2][:-1]} {text})" if type_[0] == "<" else text)

    def call(self, result: str, callee: str, *arguments: Value) -> Value:
        return self.emit(result, f"call {result} {callee}({', '.join(map(str, arguments))})")

    def external(self, name: str, *arguments: Value) -> Value:
        """Call an intrinsic or a function of the C library, whose result has the type of its arguments."""
        types = [argument.type for argument in arguments]
        self.module.add(f"declare {types[0]} @{name}({', '.join(types)})")
        return self.call(types[0], f"@{name}", *arguments)

    def vector(self, scalars: Sequence[Value]) -> Value:
        vector = self.constant(f"<{len(scalars)} x {REAL}>", 0)
        for place, scalar in enumerate(scalars):
            vector = self.emit(vector.type, f"insertelement {vector}, {scalar}, i32 {place}")
        return vector

    def local(self, initial: Value) -> Memory:
        """Make a mutable variable, which is read and written as `variable[0]`."""
        name = f"%c{len(self._allocas)}"
        self._allocas.append(f"{name} = alloca {initial.type}, i64 1")
        variable = Memory(Value(self, POINTER, name), initial.type)
        variable[0] = initial
        return variable

    def _label(self) -> str:
        self._lines.append("")
        return f"b{len(self._lines)}"

    @contextmanager
    def when(self, flag: Value, *, then_go_to: str = "", rarely: bool = False) -> Iterator[None]:
        """Emit an `if` around the block. With `then_go_to`, a label of `loop_start`, it is a `while`."""
        body, after = self._label(), self._label()
        odds = ', !prof !{!"branch_weights", i32 1, i32 1000}' if rarely else ""
        self._lines.append(f"br {flag}, label %{body}, label %{after}{odds}\n{body}:")
        yield
        self._lines.append(f"br label %{then_go_to or after}\n{after}:")

    def loop_start(self) -> str:
        """Emit and return a label to which `when` can go back."""
        label = self._label()
        self._lines.append(f"br label %{label}\n{label}:")
        return label

    @contextmanager
    def between(self, first: Value | int, end: Value | int, step: int = 1) -> Iterator[Value]:
        """Emit a loop around the block, as over `range(first, end, step)`."""
        counter = self.local(first if isinstance(first, Value) else self.constant(INDEX, first))
        start = self.loop_start()
        index = counter[0]
        with self.when(index < end if step > 0 else index > end, then_go_to=start):
            yield index
            counter[0] = index + step

    def each(self, count: Value | int) -> AbstractContextManager[Value]:
        return self.between(0, count)

    def leave(self, result: Value | None = None) -> None:
        """Emit an early return."""
        self._lines.append(f"ret {result or VOID}\n{self._label()}:")

    def finish(self, result: Value | None = None, name: str = "") -> str:
        """Add the function to its module and return its symbol. Unnamed functions with equal code are one."""
        lines = [*self._allocas, *self._lines, f"ret {result or VOID}"]
        code = f"({', '.join(map(str, self.arguments))}) nounwind {{\n" + "\n".join(lines) + "\n}"
        return self.module.define(self.result, name, code)


class Module:
    """The text of an LLVM module.

    `lanes` is the type of a model's variable: one double for each of `width` runs made side by side.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.lanes = lanes_of(width)
        self._parts: dict[str, None] = {}
        self._symbols: dict[str, str] = {}

    def add(self, text: str) -> None:
        self._parts[text] = None

    def define(self, result: str, name: str, code: str) -> str:
        symbol = f"@{name}" if name else self._symbols.setdefault(code, f"@f{len(self._symbols)}")
        self.add(f"define {'' if name else 'internal '}{result} {symbol}{code}")
        return symbol

    def text(self) -> str:
        return "\n".join(self._parts)
