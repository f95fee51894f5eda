"""From the expressions of one Python function to LLVM's instructions."""

import ast
import builtins
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from types import GenericAlias
from typing import Any, NamedTuple, Protocol, TypeAlias

from qcore._support.native import arithmetic, library, memory
from qcore._support.native.arithmetic import combine, converted
from qcore._support.native.code import Code, Value, constant
from qcore._support.native.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    ArrayKind,
    Kind,
    ListKind,
    NotNativeError,
    RecordKind,
    fields,
    list_of,
)

#: What a loop's variables are given: a value, or the several of `zip` and its like.
Item: TypeAlias = "Value | list[Item]"
_LOCAL = object()


class Iterable(NamedTuple):
    """What a loop runs over. `item` writes the code that fetches the item with some index."""

    length: Value
    item: Callable[[Value], Item]


class Callees(Protocol):
    def call(self, code: Code, function: Any, arguments: Sequence[Value], named: dict[str, Value]) -> Value:
        """Write a call of another Python function, which is translated in turn."""


def bound_values(function: Any, arguments: Sequence[Value], named: dict[str, Value]) -> dict[str, Value]:
    """The value of each parameter in a call, with the defaults."""
    bound = inspect.signature(function).bind(*arguments, **named)
    bound.apply_defaults()
    return {name: given if isinstance(given, Value) else constant(given) for name, given in bound.arguments.items()}


class Expressions:
    """Writes expressions into `code`. A name that is no variable is looked up in `namespace` once, at that time."""

    def __init__(self, code: Code, namespace: dict[str, Any], callees: Callees) -> None:
        self.code = code
        self.variables: dict[str, Value] = {}
        self._namespace = namespace
        self._callees = callees

    def value(self, node: ast.expr) -> Value:
        known = self.known(node)
        if known is not _LOCAL:
            return constant(known)
        match node:
            case ast.Name():
                return self.code.load(self.variables[node.id])
            case ast.Attribute():
                return self._attribute(self.value(node.value), node.attr)
            case ast.Subscript():
                return self._subscript(self.value(node.value), node.slice)
            case ast.BinOp():
                return self.combined(node.op, self.value(node.left), self.value(node.right))
            case ast.UnaryOp(op=ast.USub()):
                return combine(self.code, ast.Mult(), constant(-1), self.value(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return self.code.compute(BOOL, f"xor {self.condition(node.operand)}, true")
            case ast.BoolOp():
                return self._short_circuit(node.values, while_true=isinstance(node.op, ast.And))
            case ast.Compare(ops=[operator], comparators=[right]):
                return arithmetic.compare(self.code, operator, self.value(node.left), self.value(right))
            case ast.Compare():
                if any(isinstance(each, ast.Call) for middle in node.comparators[:-1] for each in ast.walk(middle)):
                    raise NotNativeError("The middle of a chained comparison would be called twice.")
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return self._short_circuit([ast.Compare(a, [op], [b]) for op, (a, b) in pairs], while_true=True)
            case ast.IfExp():
                return self._either(node)
            case ast.List(elts=[_, *_]):
                return self._list(node.elts)
            case ast.ListComp():
                return self._comprehension(node)
            case ast.Call():
                return self._call(node)
        raise NotNativeError(f"Native code has no expression like `{ast.unparse(node)}`.")

    def known(self, node: ast.expr) -> Any:
        """The Python object that a literal or a global name stands for."""
        match node:
            case ast.Constant():
                return node.value
            case ast.Name() if node.id not in self.variables:
                return self._namespace[node.id] if node.id in self._namespace else vars(builtins)[node.id]
            case ast.Attribute() if self.known(node.value) is not _LOCAL:
                return getattr(self.known(node.value), node.attr)
            case ast.Subscript() if self.known(node.value) is list:  # an annotation
                return GenericAlias(list, self.known(node.slice))
        return _LOCAL

    def condition(self, node: ast.expr) -> Value:
        return arithmetic.truth(self.code, self.value(node))

    def combined(self, operator: ast.operator, left: Value, right: Value) -> Value:
        if isinstance(left.kind, ListKind) and isinstance(operator, ast.Add):
            return library.joined(self.code, left, right)
        return combine(self.code, operator, left, right)

    def place(self, target: ast.expr) -> Value:
        """The address that an assignment to `target` writes to."""
        match target:
            case ast.Name():
                return self.variables[target.id]
            case ast.Attribute():
                return memory.field(self.code, self.value(target.value), target.attr)
            case ast.Subscript():
                return self._indexed(self.value(target.value), target.slice)
        raise NotNativeError(f"Native code cannot assign to `{ast.unparse(target)}`.")

    def assign(self, target: ast.expr, item: Item) -> None:
        """A variable keeps the kind of its first value."""
        if isinstance(target, ast.Tuple):
            for each, part in zip(target.elts, item if isinstance(item, list) else self._parts(item), strict=True):
                self.assign(each, part)
            return
        if isinstance(item, list):
            raise NotNativeError("A tuple must be unpacked at once.")
        if isinstance(target, ast.Name) and target.id == "_":
            return
        if isinstance(target, ast.Name) and target.id not in self.variables:
            self.variables[target.id] = self.code.variable(item.kind)
        place = self.place(target)
        if isinstance(item.kind, ArrayKind) and not isinstance(target, ast.Name):
            raise NotNativeError("Native code can give an array a name, but not store it.")
        self.code.store(place, converted(self.code, item, place.kind))

    @contextmanager
    def looping(self, target: ast.expr, over: ast.expr) -> Iterator[None]:
        """Repeat what the block writes, with each item of `over` in `target`."""
        iterable = self._iterable(over)
        with self.code.counting(iterable.length) as index:
            self.assign(target, iterable.item(index))
            yield

    def _parts(self, record: Value) -> list[Item]:
        assert isinstance(record.kind, RecordKind)
        return [self._attribute(record, name) for name in fields(record.kind)]

    def _attribute(self, owner: Value, name: str) -> Value:
        if owner.kind == COMPLEX:
            return arithmetic.part(self.code, owner, name)
        if isinstance(owner.kind, RecordKind):
            if name in fields(owner.kind):
                return memory.read_cell(self.code, memory.field(self.code, owner, name))
            member = inspect.getattr_static(owner.kind.cls, name, None)
            if isinstance(member, property):
                return self._callees.call(self.code, member.fget, [owner], {})
        raise NotNativeError(f"`{name}` is neither a property of {owner.kind} nor annotated there with a native type.")

    def _subscript(self, container: Value, index: ast.expr) -> Value:
        code = self.code
        kind = container.kind
        match index:
            case ast.Slice(step=None) if isinstance(kind, ListKind):
                bounds = [self._clamped(container, end) if end else None for end in (index.lower, index.upper)]
                result = code.call(kind, "new_list", memory.HEAP)
                memory.extend(code, result, container, *bounds)
                return result
            case ast.Slice(lower=None, upper=ast.expr() as stop, step=None):
                return memory.head(code, container, self._clamped(container, stop))
        is_table = isinstance(kind, ArrayKind) and kind.dimensions == 2 and kind.item != COMPLEX
        if is_table and not isinstance(index, ast.Tuple):
            return memory.row(code, container, self.value(index))
        return code.load(self._indexed(container, index))

    def _indexed(self, container: Value, index: ast.expr) -> Value:
        if isinstance(container.kind, ListKind):
            return memory.item(self.code, container, self._from_the_start(container, index))
        indices = index.elts if isinstance(index, ast.Tuple) else [index]
        return memory.entry(self.code, container, [converted(self.code, self.value(each), INT) for each in indices])

    def _from_the_start(self, items: Value, node: ast.expr) -> Value:
        """An index that counts from the end if it is negative."""
        code = self.code
        index = converted(code, self.value(node), INT)
        is_negative = arithmetic.compare(code, ast.Lt(), index, constant(0))
        wrapped = combine(code, ast.Add(), index, memory.length(code, items))
        return code.compute(INT, f"select {is_negative}, {wrapped}, {index}")

    def _clamped(self, items: Value, bound: ast.expr) -> Value:
        index = library.FUNCTIONS[max](self.code, self._from_the_start(items, bound), constant(0))
        return library.FUNCTIONS[min](self.code, index, memory.length(self.code, items))

    def _short_circuit(self, operands: Sequence[ast.expr], while_true: bool) -> Value:
        """`and` or `or`, whose result is always a bool."""
        first = self.condition(operands[0])
        if len(operands) == 1:
            return first
        result = self.code.variable(BOOL)
        self.code.store(result, first)
        goes_on = first if while_true else self.code.compute(BOOL, f"xor {first}, true")
        self.code.branch(goes_on, lambda: self.code.store(result, self._short_circuit(operands[1:], while_true)))
        return self.code.load(result)

    def _either(self, node: ast.IfExp) -> Value:
        """The result has the kind of the first case."""
        result: list[Value] = []

        def write(case: ast.expr) -> None:
            value = self.value(case)
            if not result:
                result.append(self.code.variable(value.kind))
            self.code.store(result[0], converted(self.code, value, result[0].kind))

        self.code.branch(self.condition(node.test), lambda: write(node.body), lambda: write(node.orelse))
        return self.code.load(result[0])

    def _list(self, elements: Sequence[ast.expr]) -> Value:
        result = self.code.call(memory.ADDRESS, "new_list", memory.HEAP)
        kinds: set[Kind] = set()
        for element in elements:
            if isinstance(element, ast.Starred):
                items = self.value(element.value)
                memory.extend(self.code, result, items)
                kinds.add(items.kind)
            else:
                value = self.value(element)
                memory.append(self.code, result, value)
                kinds.add(list_of(value.kind))
        if len(kinds) > 1:
            raise NotNativeError("The items of a list must be of one type.")
        return Value(kinds.pop(), result.text)

    def _comprehension(self, node: ast.ListComp) -> Value:
        result = self.code.call(memory.ADDRESS, "new_list", memory.HEAP)
        kind = self._each(node, lambda value: memory.append(self.code, result, value))
        return Value(list_of(kind), result.text)

    def _sum(self, terms: ast.expr) -> Value:
        """LLVM may add the terms in any order, so that it can add several at once."""
        code = self.code
        totals = {kind: code.variable(kind) for kind in (INT, FLOAT)}
        for kind, total in totals.items():
            code.store(total, Value(kind, "zeroinitializer"))

        def add(term: Value) -> None:
            term = converted(code, term, FLOAT if term.kind == FLOAT else INT)
            instruction = "add" if term.kind == INT else "fadd reassoc"
            total = totals[term.kind]
            code.store(total, code.compute(term.kind, f"{instruction} {code.load(total)}, {term.text}"))

        if not isinstance(terms, ast.GeneratorExp):
            term = ast.Name("a term")
            terms = ast.GeneratorExp(term, [ast.comprehension(term, terms, [], 0)])
        return code.load(totals[FLOAT if self._each(terms, add) == FLOAT else INT])

    def _each(self, node: ast.ListComp | ast.GeneratorExp, use: Callable[[Value], object]) -> Kind:
        """Write the loop of a comprehension, with what `use` writes for an element. Returns the elements' kind."""
        (clause,) = node.generators
        iterable = self._iterable(clause.iter)
        outside = self.variables
        own = {name.id for name in ast.walk(clause.target) if isinstance(name, ast.Name)}
        self.variables = {name: place for name, place in outside.items() if name not in own}
        elements: list[Value] = []

        def write() -> None:
            elements.append(self.value(node.elt))
            use(elements[0])

        with self.code.counting(iterable.length) as index:
            self.assign(clause.target, iterable.item(index))
            self.code.branch(self._short_circuit(clause.ifs or [ast.Constant(True)], while_true=True), write)
        self.variables = outside
        return elements[0].kind

    def _iterable(self, node: ast.expr) -> Iterable:
        code = self.code
        function = self.known(node.func) if isinstance(node, ast.Call) else None
        arguments = node.args if isinstance(node, ast.Call) else []
        if isinstance(node, ast.Call) and function is not zip:  # whose `strict` changes no result
            arguments = [*arguments, *[keyword.value for keyword in node.keywords]]
        if function is range:
            bounds = [converted(code, self.value(bound), INT) for bound in arguments]
            start, stop = [constant(0), *bounds] if len(bounds) == 1 else bounds
            count = combine(code, ast.Sub(), stop, start)
            return Iterable(count, lambda k: code.compute(INT, f"add nsw {k}, {start.text}"))
        if function is enumerate:
            (inner,) = map(self._iterable, arguments)
            return Iterable(inner.length, lambda k: [k, inner.item(k)])
        if function is pairwise:
            (inner,) = map(self._iterable, arguments)
            pairs = combine(code, ast.Sub(), inner.length, constant(1))
            return Iterable(pairs, lambda k: [inner.item(k), inner.item(combine(code, ast.Add(), k, constant(1)))])
        if function is zip:
            inners = list(map(self._iterable, arguments))
            shortest = library.FUNCTIONS[min](code, *[inner.length for inner in inners])
            return Iterable(shortest, lambda k: [inner.item(k) for inner in inners])
        items = self.value(node)
        if isinstance(items.kind, ArrayKind) and items.kind.dimensions == 1:
            return Iterable(memory.length(code, items), lambda k: code.load(memory.entry(code, items, [k])))
        return Iterable(memory.length(code, items), lambda k: code.load(memory.item(code, items, k)))

    def _call(self, node: ast.Call) -> Value:
        function = self.known(node.func)
        if function is sum and not node.keywords:
            (terms,) = node.args
            return self._sum(terms)
        arguments = []
        if function is _LOCAL and isinstance(node.func, ast.Attribute):
            owner = self.value(node.func.value)
            arguments.append(owner)
            if isinstance(owner.kind, RecordKind):
                function = getattr(owner.kind.cls, node.func.attr, None)
                if function is None:
                    raise NotNativeError(f"In native code this is a {owner.kind}, which has no `{node.func.attr}`.")
            elif not node.keywords:
                return library.METHODS[node.func.attr](self.code, owner, *map(self.value, node.args))
        arguments += map(self.value, node.args)
        named = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if function in library.FUNCTIONS:
            return library.FUNCTIONS[function](self.code, *arguments, **named)
        if hasattr(function, "_fields"):
            kind = RecordKind("ptr", function)
            pairs = zip(bound_values(function, arguments, named).values(), fields(kind).values(), strict=True)
            return memory.new_record(self.code, kind, [converted(self.code, *pair) for pair in pairs])
        return self._callees.call(self.code, library.STAND_INS.get(function, function), arguments, named)
