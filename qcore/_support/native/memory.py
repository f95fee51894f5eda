"""Lists, instances and arrays in native code.

Nothing is freed during a call. Its lists and instances are cut from chunks, and Python frees those afterwards.
"""

from collections.abc import Sequence

from qcore._support.native.code import Code, Value, constant
from qcore._support.native.kinds import (
    ARRAY,
    COMPLEX,
    INT,
    NONE,
    PACK,
    ArrayKind,
    Kind,
    ListKind,
    NotNativeError,
    RecordKind,
    fields,
)

ADDRESS = Kind("ptr")
#: Every function's first argument. It points to the next free cell, the end of the chunk, and the chunk itself.
HEAP = Value(ADDRESS, "%heap")
HEAP_CELLS = 3

#: What every module may call. A chunk's first cell points to the chunk before it.
RUNTIME = """
declare ptr @PyMem_RawMalloc(i64)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define internal ptr @allocate(ptr %heap, i64 %cells) noinline {
  %next = load ptr, ptr %heap
  %end.place = getelementptr i64, ptr %heap, i64 1
  %end = load ptr, ptr %end.place
  %after = getelementptr i64, ptr %next, i64 %cells
  %fits = icmp ult ptr %after, %end
  br i1 %fits, label %cut, label %grow
cut:
  store ptr %after, ptr %heap
  ret ptr %next
grow:
  %wanted = shl i64 %cells, 3
  %bytes = add i64 %wanted, 32768
  %chunk = call ptr @PyMem_RawMalloc(i64 %bytes)
  %chunk.place = getelementptr i64, ptr %heap, i64 2
  %before = load ptr, ptr %chunk.place
  store ptr %before, ptr %chunk
  store ptr %chunk, ptr %chunk.place
  %chunk.end = getelementptr i8, ptr %chunk, i64 %bytes
  store ptr %chunk.end, ptr %end.place
  %first = getelementptr i64, ptr %chunk, i64 1
  %rest = getelementptr i64, ptr %first, i64 %cells
  store ptr %rest, ptr %heap
  ret ptr %first
}

; An empty list, with room for its first 13 items right behind it.
define internal ptr @new_list(ptr %heap) noinline {
  %list = call ptr @allocate(ptr %heap, i64 16)
  store <2 x i64> <i64 0, i64 13>, ptr %list, align 8
  %items.place = getelementptr i64, ptr %list, i64 2
  %items = getelementptr i64, ptr %list, i64 3
  store ptr %items, ptr %items.place
  ret ptr %list
}

; Make a list longer by one item, and return the place of that.
define internal ptr @new_item(ptr %heap, ptr %list) noinline {
  %length = load i64, ptr %list
  %longer = add i64 %length, 1
  store i64 %longer, ptr %list
  %room.place = getelementptr i64, ptr %list, i64 1
  %room = load i64, ptr %room.place
  %items.place = getelementptr i64, ptr %list, i64 2
  %fits = icmp slt i64 %length, %room
  br i1 %fits, label %done, label %grow
grow:
  %larger = shl i64 %longer, 1
  %new = call ptr @allocate(ptr %heap, i64 %larger)
  %old = load ptr, ptr %items.place
  %bytes = shl i64 %length, 3
  call void @llvm.memcpy.p0.p0.i64(ptr %new, ptr %old, i64 %bytes, i1 false)
  store i64 %larger, ptr %room.place
  store ptr %new, ptr %items.place
  br label %done
done:
  %items = load ptr, ptr %items.place
  %place = getelementptr i64, ptr %items, i64 %length
  ret ptr %place
}

; Append the items of another list from start to stop, which are within it.
define internal void @extend(ptr %heap, ptr %list, ptr %other, i64 %start, i64 %stop) noinline {
entry:
  %items.place = getelementptr i64, ptr %other, i64 2
  %items = load ptr, ptr %items.place
  br label %test
test:
  %index = phi i64 [%start, %entry], [%next, %copy]
  %goes_on = icmp slt i64 %index, %stop
  br i1 %goes_on, label %copy, label %done
copy:
  %source = getelementptr i64, ptr %items, i64 %index
  %item = load i64, ptr %source
  %target = call ptr @new_item(ptr %heap, ptr %list)
  store i64 %item, ptr %target
  %next = add i64 %index, 1
  br label %test
done:
  ret void
}
"""

# NumPy's C interface promises where an array object keeps the addresses of its items and of its shape.
_ITEMS_CELL = object.__basicsize__ // 8
_SHAPE_CELL = _ITEMS_CELL + 2


def read_cell(code: Code, place: Value) -> Value:
    """What a cell holds. For an array, that is the address of its Python object."""
    if not isinstance(place.kind, ArrayKind):
        return code.load(place)
    holder = code.load(Value(ADDRESS, place.text))
    shape = code.load(code.offset(ADDRESS, holder, constant(_SHAPE_CELL)))
    parts = [code.load(code.offset(ADDRESS, holder, constant(_ITEMS_CELL)))]
    parts += [code.load(code.offset(INT, shape, constant(axis))) for axis in range(place.kind.dimensions)]
    return _array(code, place.kind, parts)


def write_cell(code: Code, place: Value, value: Value) -> None:
    if isinstance(value.kind, ArrayKind) or value.kind in (COMPLEX, PACK):
        raise NotNativeError("An array or a complex number cannot go into a list, into an instance or back to Python.")
    code.store(place, value)


def field(code: Code, record: Value, name: str) -> Value:
    """The place of an attribute."""
    assert isinstance(record.kind, RecordKind)
    kinds = fields(record.kind)
    return code.offset(kinds[name], record, constant(list(kinds).index(name)))


def new_record(code: Code, kind: RecordKind, values: Sequence[Value]) -> Value:
    record = code.call(kind, "allocate", HEAP, constant(len(values)))
    for name, value in zip(fields(kind), values, strict=True):
        write_cell(code, field(code, record, name), value)
    return record


def length(code: Code, container: Value) -> Value:
    if isinstance(container.kind, ArrayKind):
        return code.compute(INT, f"extractvalue {container}, 1")
    if not isinstance(container.kind, ListKind):
        raise NotNativeError("Only a list or an array has a length.")
    return code.load(Value(INT, container.text))


def item(code: Code, items: Value, index: Value) -> Value:
    """The place of a list's item. The index is neither negative nor checked."""
    assert isinstance(items.kind, ListKind)
    return code.offset(items.kind.item, code.load(code.offset(ADDRESS, items, constant(2))), index)


def append(code: Code, items: Value, value: Value) -> Value:
    write_cell(code, code.call(ADDRESS, "new_item", HEAP, items), value)
    return constant(None)


def extend(code: Code, items: Value, other: Value, start: Value | None = None, stop: Value | None = None) -> None:
    if not isinstance(other.kind, ListKind):
        raise NotNativeError(f"Native code needs a list here, but has {other.kind}.")
    code.call(NONE, "extend", HEAP, items, other, start or constant(0), stop or length(code, other))


def entry(code: Code, array: Value, indices: Sequence[Value]) -> Value:
    """The place of an entry, or with one index of two that of a row. The indices are neither negative nor checked."""
    assert isinstance(array.kind, ArrayKind)
    kind = array.kind.item
    place = code.compute(kind, f"extractvalue {array}, 0")
    if kind == COMPLEX:
        place = code.offset(PACK, place, indices[0], PACK.llvm)
        indices = indices[1:]
    elif array.kind.dimensions == 2:
        width = code.compute(INT, f"extractvalue {array}, 2")
        place = code.offset(kind, place, code.compute(INT, f"mul nsw {indices[0]}, {width.text}"), kind.llvm)
        indices = indices[1:]
    for index in indices:
        place = code.offset(kind, place, index, kind.llvm)
    return place


def row(code: Code, table: Value, index: Value) -> Value:
    """A row of an array of real numbers."""
    assert isinstance(table.kind, ArrayKind)
    first = Value(ADDRESS, entry(code, table, [index]).text)
    kind = ArrayKind(ARRAY, table.kind.item, table.kind.dtype, 1)
    return _array(code, kind, [first, code.compute(INT, f"extractvalue {table}, 2")])


def head(code: Code, array: Value, stop: Value) -> Value:
    """array[:stop], where `stop` is within the array."""
    return code.compute(array.kind, f"insertvalue {array}, {stop}, 1")


def _array(code: Code, kind: Kind, parts: Sequence[Value]) -> Value:
    array = Value(kind, "zeroinitializer")
    for position, part in enumerate(parts):
        array = code.compute(kind, f"insertvalue {array}, {part}, {position}")
    return array
