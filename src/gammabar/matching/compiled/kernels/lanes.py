"""Arithmetic on LANES floating-point numbers at once, in the processor's vector registers.

A comparison gives an integer with one bit for each lane. A plain number stands for all lanes.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gammabar.matching.compiled.kernels.records import LANES

Lanes = Any
_Lowering = tuple[Any, Callable[..., ir.Value]]  # a signature, and what writes its instructions
_WORD, _HALF = ir.IntType(64), ir.IntType(32)


class LanesType(types.Type):
    """numba's name for a vector."""

    def __init__(self, number: types.Type) -> None:
        self.number = number
        super().__init__(f"Lanes({number})")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _many(manager.lookup(kind.number).get_value_type()))


def _many(number: ir.Type) -> ir.VectorType:
    return ir.VectorType(number, LANES)


def _repeated(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    one = builder.insert_element(_many(number.type)(None), number, _HALF(0))
    return builder.shuffle_vector(one, one, _many(_HALF)(None))


def _loaded(builder: ir.IRBuilder, pointer: ir.Value, start: ir.Value) -> ir.Value:
    vector = _many(pointer.type.pointee).as_pointer()
    return builder.load(builder.bitcast(builder.gep(pointer, [start]), vector), align=4)


def _operation(write: Callable[..., ir.Value], result: types.Type | None = None) -> Any:
    def declare(_: Any, *kinds: types.Type) -> _Lowering:
        lanes = next(kind for kind in kinds if isinstance(kind, LanesType))

        def generate(context: Any, builder: ir.IRBuilder, _: Any, packed: Any) -> ir.Value:
            values = cgutils.unpack_tuple(builder, packed[0])
            for place, kind in enumerate(kinds):
                if kind != lanes:
                    number = context.cast(builder, values[place], kind, lanes.number)
                    values[place] = _repeated(builder, number)
            return write(builder, *values)

        return (result or lanes)(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(declare)


def _choose(builder: ir.IRBuilder, test: str, *values: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(test, *values[:2]), *values[2:])


def _add_product(builder: ir.IRBuilder, total: ir.Value, one: ir.Value, two: ir.Value) -> ir.Value:
    return builder.fadd(total, builder.fmul(one, two, flags=["contract"]), flags=["contract"])


plus = _operation(lambda builder, one, two: builder.fadd(one, two))
minus = _operation(lambda builder, one, two: builder.fsub(one, two))
times = _operation(lambda builder, one, two: builder.fmul(one, two))
add_product = _operation(_add_product)
least = _operation(lambda builder, one, two: _choose(builder, "<", one, two, one, two))
most = _operation(lambda builder, one, two: _choose(builder, ">", one, two, one, two))
if_less = _operation(lambda builder, *values: _choose(builder, "<", *values))
if_equal = _operation(lambda builder, *values: _choose(builder, "==", *values))
less = _operation(
    lambda builder, one, two: builder.bitcast(builder.fcmp_ordered("<", one, two), _WORD),
    types.int64,
)


@intrinsic
def load(_: Any, pointer: types.CPointer, start: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return _loaded(builder, *values)

    return LanesType(pointer.dtype)(pointer, types.int64), generate


@intrinsic
def lots(_: Any, keys: types.CPointer, start: Any, key: Any, shift: Any) -> _Lowering:
    """The lots, in steps, of one key with each of LANES keys."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        key, shift, half, low = (
            _repeated(builder, word) for word in (*values[2:], _WORD(32), _WORD(0xFFFFFFFF))
        )
        mixed = builder.mul(_loaded(builder, *values[:2]), key)
        lot = builder.lshr(builder.add(builder.lshr(mixed, half), builder.and_(mixed, low)), shift)
        return builder.sitofp(builder.trunc(lot, _many(_HALF)), _many(ir.DoubleType()))

    return LanesType(types.float64)(keys, types.int64, types.int64, types.int64), generate


@intrinsic
def highest_bit(_: Any, bits: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return builder.sub(_WORD(63), builder.ctlz(values[0], ir.IntType(1)(1)))

    return types.int64(types.int64), generate


@intrinsic
def count_bits(_: Any, bits: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return builder.ctpop(values[0])

    return types.int64(types.int64), generate
