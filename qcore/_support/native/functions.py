"""From a Python function, and all that it calls, to a module in LLVM's assembly language."""

import ast
import inspect
import linecache
from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol, runtime_checkable

from qcore._support.native import memory
from qcore._support.native.arithmetic import converted
from qcore._support.native.code import Code, Value, constant
from qcore._support.native.expressions import Expressions, bound_values
from qcore._support.native.kinds import NONE, Kind, ListKind, NotNativeError, RecordKind, annotations, kind_of

#: Stands for the name under which a module's main function is loaded. The one that Python calls ends in ".entry".
MAIN = "MAIN_FUNCTION"


class _LocatedError(NotNativeError):
    """Its message names the statement already."""


@runtime_checkable
class Compiled(Protocol):
    """A function with a module of its own, which others call and need not translate again."""

    function: Any

    def symbol(self) -> str: ...


def signature_of(function: Any) -> tuple[list[Kind], Kind]:
    """The kinds of a function's parameters, and of its result."""
    hints = annotations(function)
    return [kind_of(hints[name]) for name in inspect.signature(function).parameters], kind_of(hints["return"])


def translate(function: Any) -> str:
    """The module. Its entry takes an array of cells: those of the heap, one for the result, and the arguments."""
    module = _Module()
    parameters, result = signature_of(function)
    try:
        module.define(function, parameters, MAIN, "noinline")
    except _LocatedError as error:
        raise NotNativeError(str(error)) from None  # the translator's own frames would bury the message
    code = Code(module.declarations)
    first = memory.HEAP_CELLS + 1
    places = [code.offset(kind, memory.HEAP, constant(cell)) for cell, kind in enumerate(parameters, first)]
    returned = code.call(result, MAIN, memory.HEAP, *[memory.read_cell(code, place) for place in places])
    if result != NONE:
        memory.write_cell(code, code.offset(result, memory.HEAP, constant(memory.HEAP_CELLS)), returned)
    code.leave("ret void")
    entry = code.text(f"void @{MAIN}.entry({memory.HEAP})")
    return "\n".join([memory.RUNTIME, *module.declarations, *module.definitions, entry])


class _Module:
    def __init__(self) -> None:
        self.declarations: dict[str, None] = {}  # a set that keeps its order, so that the text is always the same
        self.definitions: list[str] = []
        self._names: dict[tuple[Any, ...], str] = {}

    def call(self, code: Code, function: Any, arguments: Sequence[Value], named: dict[str, Value]) -> Value:
        """A callee is translated for the classes of the instances that it is given, so methods can be overridden."""
        compiled = function if isinstance(function, Compiled) else None
        function = function.function if compiled else function
        if not inspect.isfunction(function):
            raise NotNativeError(f"Native code cannot call {function}.")
        hints = annotations(function)
        if len(hints) < function.__code__.co_argcount or "return" not in hints:
            raise NotNativeError(f"{function.__qualname__} needs annotations for its parameters and its result.")
        values = []
        for name, value in bound_values(function, arguments, named).items():
            keeps_its_kind = not compiled and isinstance(value.kind, RecordKind | ListKind)
            values.append(value if keeps_its_kind else converted(code, value, kind_of(hints[name])))
        result = kind_of(hints["return"])
        if compiled:
            return code.call_outside(result, compiled.symbol(), memory.HEAP, *values)
        kinds = [value.kind for value in values]
        key = (function, *kinds)
        if key not in self._names:
            self._names[key] = f"{function.__name__}.{len(self._names)}"
            self.define(function, kinds, self._names[key], "")
        return code.call(result, self._names[key], memory.HEAP, *values)

    def define(self, function: Any, kinds: Sequence[Kind], name: str, attributes: str) -> None:
        body = _Body(function, self)
        arguments = [Value(kind, f"%argument{k}") for k, kind in enumerate(kinds)]
        for parameter, argument in zip(inspect.signature(function).parameters, arguments, strict=True):
            body.expressions.assign(ast.Name(parameter), argument)
        statements = _definition(function).body
        body.write(statements if _always_returns(statements) else [*statements, ast.Return(None)])
        linkage = "" if name == MAIN else "internal"
        parameters = ", ".join(map(str, [memory.HEAP, *arguments]))
        heading = f"{linkage} {body.result.llvm} @{name}({parameters}) nounwind {attributes}"
        self.definitions.append(body.code.text(heading))


class _Body:
    """The statements of one function."""

    def __init__(self, function: Any, module: _Module) -> None:
        self.code = Code(module.declarations)
        self.expressions = Expressions(self.code, function.__globals__, module)
        self.result = kind_of(annotations(function)["return"])
        self._function = function

    def write(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except (KeyError, ValueError, TypeError, AttributeError, AssertionError) as error:
                if isinstance(error, _LocatedError):
                    raise
                reason = error if isinstance(error, NotNativeError) else "Native code has nothing like this."
                line = ast.unparse(statement).splitlines()[0]
                raise _LocatedError(f"In {self._function.__qualname__}, at `{line}`: {reason}") from None

    def _statement(self, node: ast.stmt) -> None:
        code = self.code
        expressions = self.expressions
        match node:
            case ast.Expr(value=ast.Constant()):  # a docstring
                pass
            case ast.Expr():
                expressions.value(node.value)
            case ast.Assign(targets=[target], value=ast.Tuple(elts=elements)):
                expressions.assign(target, [expressions.value(element) for element in elements])
            case ast.Assign(targets=[target]):
                expressions.assign(target, expressions.value(node.value))
            case ast.AnnAssign(value=ast.expr() as given):
                kind = kind_of(expressions.known(node.annotation))
                is_empty = isinstance(given, ast.List) and not given.elts
                value = code.call(kind, "new_list", memory.HEAP) if is_empty else expressions.value(given)
                expressions.assign(node.target, converted(code, value, kind))
            case ast.AugAssign():
                place = expressions.place(node.target)
                if isinstance(place.kind, ListKind):
                    raise NotNativeError("Append to the list, or give the longer list a name.")
                changed = expressions.combined(node.op, code.load(place), expressions.value(node.value))
                code.store(place, converted(code, changed, place.kind))
            case ast.If():
                code.branch(
                    expressions.condition(node.test), lambda: self.write(node.body), lambda: self.write(node.orelse)
                )
            case ast.While(orelse=[]):
                with code.repeating(lambda: expressions.condition(node.test)):
                    self.write(node.body)
            case ast.For(orelse=[]):
                with expressions.looping(node.target, node.iter):
                    self.write(node.body)
            case ast.Continue():
                code.leave(f"br label %{code.loops[-1].again}")
            case ast.Break():
                code.leave(f"br label %{code.loops[-1].end}")
            case ast.Return():
                value = expressions.value(node.value or ast.Constant(None))
                code.leave(f"ret {converted(code, value, self.result)}")
            case _:
                raise NotNativeError("Native code has no such statement.")


def _always_returns(statements: Sequence[ast.stmt]) -> bool:
    """Whether no path runs past the last statement. In doubt it says no."""
    match statements[-1:]:
        case [ast.Return()]:
            return True
        case [ast.If() as branch]:
            return _always_returns(branch.body) and _always_returns(branch.orelse)
        case [ast.While(test=ast.Constant(value=True)) as loop]:
            return not any(isinstance(node, ast.Break) for node in ast.walk(loop))
    return False


def _definition(function: Any) -> ast.FunctionDef:
    lines = linecache.getlines(function.__code__.co_filename, function.__globals__)
    node = _definitions("".join(lines)).get(function.__code__.co_firstlineno)
    if node is None or node.name != function.__name__:
        raise NotNativeError(
            f"The source of {function.__qualname__} is not where it was when it was imported. "
            "If qcore has been updated or edited since, restart Python."
        )
    return node


@cache
def _definitions(source: str) -> dict[int, ast.FunctionDef]:
    """The functions and methods of a file, by their first lines. `inspect.getsource` on each is much slower."""
    statements = ast.parse(source).body
    statements += [member for node in statements if isinstance(node, ast.ClassDef) for member in node.body]
    nodes = [node for node in statements if isinstance(node, ast.FunctionDef)]
    return {(node.decorator_list[0] if node.decorator_list else node).lineno: node for node in nodes}
