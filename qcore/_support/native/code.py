"""One function in LLVM's assembly language, written instruction by instruction."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from qcore._support.native.kinds import BOOL, COMPLEX, FLOAT, INT, NONE, Kind, NotNativeError


class Value(NamedTuple):
    """A constant, or the register that holds a result."""

    kind: Kind
    text: str

    def __str__(self) -> str:
        return f"{self.kind.llvm} {self.text}"


class Loop(NamedTuple):
    """Where `continue` and `break` go."""

    again: str
    end: str


def constant(number: object) -> Value:
    """The value of a number, or of None."""
    if number is None:
        return Value(NONE, "")
    if isinstance(number, bool):
        return Value(BOOL, str(number).lower())
    if isinstance(number, int):
        return Value(INT, str(number))
    if isinstance(number, float):
        return Value(FLOAT, "0x" + struct.pack(">d", number).hex())
    if isinstance(number, complex):
        return Value(COMPLEX, f"<{constant(number.real)}, {constant(number.imag)}>")
    raise NotNativeError(f"Native code has no constant like {number!r}.")


class Code:
    """Variables live on the stack, from where LLVM moves them into registers.

    `declarations` collects the functions from outside that the code calls.
    """

    def __init__(self, declarations: dict[str, None]) -> None:
        self.loops: list[Loop] = []
        self._declarations = declarations
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._numbers = count()

    def text(self, heading: str) -> str:
        return "\n".join([f"define {heading} {{", *self._variables, *self._lines, "unreachable", "}"])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def compute(self, kind: Kind, instruction: str) -> Value:
        result = Value(kind, f"%v{next(self._numbers)}")
        self.do(instruction if kind == NONE else f"{result.text} = {instruction}")
        return result

    def call(self, kind: Kind, name: str, *arguments: Value) -> Value:
        return self.compute(kind, f"call {kind.llvm} @{name}({', '.join(map(str, arguments))})")

    def call_outside(self, kind: Kind, name: str, *arguments: Value) -> Value:
        """Call a function of LLVM, or one that is compiled on its own."""
        self._declarations[f"declare {kind.llvm} @{name}({', '.join(each.kind.llvm for each in arguments)})"] = None
        return self.call(kind, name, *arguments)

    def variable(self, kind: Kind) -> Value:
        """The address of a new variable."""
        place = Value(kind, f"%v{next(self._numbers)}")
        self._variables.append(f"{place.text} = alloca {kind.llvm}")
        return place

    def load(self, place: Value) -> Value:
        return self.compute(place.kind, f"load {place.kind.llvm}, ptr {place.text}, align 8")

    def store(self, place: Value, value: Value) -> None:
        self.do(f"store {value}, ptr {place.text}, align 8")

    def offset(self, kind: Kind, address: Value, steps: Value, step: str = "i64") -> Value:
        """The place of a `kind` that lies so many `steps` after `address`."""
        return self.compute(kind, f"getelementptr inbounds {step}, ptr {address.text}, {steps}")

    def leave(self, instruction: str) -> None:
        """End the block. Whatever follows before the next label is never run."""
        self.do(instruction)
        self.do(f"{self._label()}:")

    def branch(self, condition: Value, if_true: Callable[[], object], if_false: Callable[[], object] = tuple) -> None:
        """The two callables write the code of the two cases."""
        yes, no, end = self._label(), self._label(), self._label()
        self.do(f"br {condition}, label %{yes}, label %{no}")
        for label, write in ((yes, if_true), (no, if_false)):
            self.do(f"{label}:")
            write()
            self.do(f"br label %{end}")
        self.do(f"{end}:")

    @contextmanager
    def repeating(self, goes_on: Callable[[], Value]) -> Iterator[None]:
        """Repeat what the block writes, as long as the condition holds that `goes_on` writes."""
        test, body, again, end = self._label(), self._label(), self._label(), self._label()
        self.do(f"br label %{test}\n{test}:")
        self.do(f"br {goes_on()}, label %{body}, label %{end}\n{body}:")
        self.loops.append(Loop(again, end))
        yield
        self.loops.pop()
        self.do(f"br label %{again}\n{again}:\nbr label %{test}\n{end}:")

    @contextmanager
    def counting(self, length: Value) -> Iterator[Value]:
        """Repeat what the block writes for each index below `length`."""
        counter = self.variable(INT)
        self.store(counter, constant(0))
        with self.repeating(lambda: self.compute(BOOL, f"icmp slt {self.load(counter)}, {length.text}")):
            index = self.load(counter)
            self.store(counter, self.compute(INT, f"add nsw {index}, 1"))
            yield index

    def _label(self) -> str:
        return f"block{next(self._numbers)}"
