"""Fields of a volume that need few digits, held in fewer bytes than float32.

Kernels reach them through `load` and `store`, which take ordinary arrays too. An int16 counts
multiples of a `unit`. A uint8 is the top of a positive float32: eight values to each doubling.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from recon.arrays import Array
from recon.compute import simd
from recon.compute.simd import Vector, VectorType, Width

MOST_UNITS = np.iinfo(np.int16).max
_LEAST, _MOST, _DROPPED_BITS = 2.0**-20, 2.0**11, 20
_FIRST_CODE = int(np.float32(_LEAST).view(np.int32)) >> _DROPPED_BITS


def to_bytes(values: Array) -> Array:
    """Rounded down by up to a ninth, and held within a millionth and two thousand."""
    bits = values.clip(_LEAST, _MOST).astype(np.float32).view(np.int32)
    return ((bits >> _DROPPED_BITS) - _FIRST_CODE).astype(np.uint8)


def as_floats(field: Array) -> Array:
    if field.dtype != np.uint8:
        return field
    return ((field.astype(np.int32) + _FIRST_CODE) << _DROPPED_BITS).view(np.float32)


def load(field: Array, offset: int, unit: Vector, lanes: Width) -> Vector:
    """Only an int16 has a `unit`."""


def store(field: Array, offset: int, unit: Vector, vector: Vector) -> None:
    """Into floats, or into int16s if it is within `MOST_UNITS`."""


@overload(load, jit_options={"forceinline": True, "_nrt": False})
def _load(field, offset, unit, lanes):  # type: ignore[no-untyped-def]
    if field.dtype == types.int16:
        return lambda field, offset, unit, lanes: _decode(simd.load(field, offset, lanes)) * unit
    if field.dtype == types.uint8:
        return lambda field, offset, unit, lanes: _decode(simd.load(field, offset, lanes))
    return lambda field, offset, unit, lanes: simd.load(field, offset, lanes)


@overload(store, jit_options={"forceinline": True, "_nrt": False})
def _store(field, offset, unit, vector):  # type: ignore[no-untyped-def]
    if field.dtype == types.int16:
        return lambda field, offset, unit, vector: simd.store(
            field, offset, _to_int16(simd.floor(vector / unit + 0.5))
        )
    return lambda field, offset, unit, vector: simd.store(field, offset, vector)


@intrinsic
def _decode(_: Any, codes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, words = (ir.VectorType(k, codes.count) for k in (ir.FloatType(), ir.IntType(32)))
        if codes.dtype == types.int16:
            return builder.sitofp(values[0], floats)
        first, dropped = (
            ir.Constant(words, [n] * codes.count) for n in (_FIRST_CODE, _DROPPED_BITS)
        )
        top = builder.add(builder.zext(values[0], words), first)
        return builder.bitcast(builder.shl(top, dropped), floats)

    return VectorType(types.float32, codes.count)(codes), generate


@intrinsic
def _to_int16(_: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptosi(values[0], ir.VectorType(ir.IntType(16), whole.count))

    return VectorType(types.int16, whole.count)(whole), generate
