"""Arithmetic on LANES single-precision numbers at once, which stay in the processor's registers.

A comparison gives an integer with one bit for each lane. A plain number stands for all lanes.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gammabar.matching.compiled.kernels.records import LANES

_VECTOR, _BITS = ir.VectorType(ir.FloatType(), LANES), ir.IntType(LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class LanesType(types.Type):
    """numba's name for the vector."""


_LANES = LanesType("Lanes")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _operation(result: types.Type, write: Callable[..., ir.Value]) -> Callable[..., Any]:
    def declare(_: Any, *kinds: types.Type) -> tuple[Any, Callable[..., ir.Value]]:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, packed: Any) -> ir.Value:
            values = cgutils.unpack_tuple(builder, packed[0])
            for place, kind in enumerate(kinds[0]):
                if kind != _LANES:
                    number = context.cast(builder, values[place], kind, types.float32)
                    one = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
                    values[place] = builder.shuffle_vector(one, one, _INDICES(None))
            return write(builder, *values)

        kinds = (types.StarArgTuple.from_types(kinds),)
        return result(*kinds), generate

    return intrinsic(declare)


def _choose(builder: ir.IRBuilder, test: str, *values: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(test, *values[:2]), *values[2:])


def _add_product(builder: ir.IRBuilder, total: ir.Value, one: ir.Value, two: ir.Value) -> ir.Value:
    return builder.fadd(total, builder.fmul(one, two, flags=["contract"]), flags=["contract"])


plus = _operation(_LANES, lambda builder, one, two: builder.fadd(one, two))
minus = _operation(_LANES, lambda builder, one, two: builder.fsub(one, two))
times = _operation(_LANES, lambda builder, one, two: builder.fmul(one, two))
add_product = _operation(_LANES, _add_product)
least = _operation(_LANES, lambda builder, one, two: _choose(builder, "<", one, two, one, two))
most = _operation(_LANES, lambda builder, one, two: _choose(builder, ">", one, two, one, two))
if_less = _operation(_LANES, lambda builder, *values: _choose(builder, "<", *values))
if_equal = _operation(_LANES, lambda builder, *values: _choose(builder, "==", *values))
less = _operation(
    types.int64,
    lambda builder, one, two: builder.bitcast(builder.fcmp_ordered("<", one, two), _BITS),
)


@intrinsic
def load(
    _: Any, pointer: types.CPointer, start: types.Integer
) -> tuple[Any, Callable[..., ir.Value]]:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        first = builder.gep(values[0], values[1:])
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=4)

    return _LANES(pointer, types.int64), generate


@intrinsic
def highest_bit(_: Any, bits: types.Integer) -> tuple[Any, Callable[..., ir.Value]]:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return builder.sub(_BITS(63), builder.ctlz(values[0], ir.IntType(1)(1)))

    return types.int64(types.int64), generate
