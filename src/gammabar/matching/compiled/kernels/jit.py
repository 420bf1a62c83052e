"""How kernels are declared, and how they see the memory that Python gives them."""

import inspect
import operator
from collections.abc import Callable
from typing import Any

from numba import from_dtype, njit, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from gammabar.matching.compiled.kernels.records import ARRAYS, SINGLES

ENTRIES: list[Any] = []
# With no allocation and no exceptions, the machine code needs nothing from numba or Python.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


class Shared:
    """A kernel's view of `library.Memory`: each name in `ARRAYS` is a pointer."""

    def __getattr__(self, name: str) -> Any:
        raise NotImplementedError("Kernels run only as machine code.")


class SharedPointer(types.CPointer):
    """To the table of addresses."""


class RecordPointer(types.CPointer):
    """To records, which indexing does not copy."""


SHARED = SharedPointer(types.int64)
register_model(SharedPointer)(models.PointerModel)
register_model(RecordPointer)(models.PointerModel)


def _kind(name: str) -> types.Type:
    element = from_dtype(ARRAYS[name])
    if name in SINGLES:
        return element
    return RecordPointer(element) if ARRAYS[name].names else types.CPointer(element)


@infer_getattr
class SharedNames(AttributeTemplate):
    key = SharedPointer

    def generic_resolve(self, _: SharedPointer, name: str) -> types.Type:
        return _kind(name)


@lower_getattr_generic(SharedPointer)
def _address(context: Any, builder: Any, _: SharedPointer, table: Any, name: str) -> Any:
    address = builder.load(builder.gep(table, [table.type.pointee(list(ARRAYS).index(name))]))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.inttoptr(address, context.get_value_type(_kind(name)))


@lower_builtin(operator.getitem, RecordPointer, types.Integer)
def _record_at(context: Any, builder: Any, _: Any, values: Any) -> Any:
    return builder.gep(values[0], values[1:])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function once, for the types that it is annotated with."""
    kinds = {Shared: SHARED, int: types.int64, float: types.float32, bool: types.boolean}
    signature = tuple(
        kinds[parameter.annotation] for parameter in inspect.signature(function).parameters.values()
    )
    return njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def generic(function: Callable[..., Any]) -> Any:
    """Compile a function for each set of types that it is called with, inside its caller."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(
        function
    )


def entry(function: Callable[[Shared], None]) -> Callable[[Shared], None]:
    """A kernel that Python calls."""
    ENTRIES.append(function)
    return function
