"""The engines on a user's own matrix and arrays."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array, spans
from recon.compute.batch import MAX_LANES
from recon.compute.threads import using_threads
from recon.engines.choice import choose
from recon.engines.driver import Account, Callback, Setup, check_matrix, solve_slab
from recon.engines.fields import check_fields
from recon.errors import InputError, check_choice
from recon.projector.matrix import as_slices
from recon.projector.operator import as_system_matrix
from recon.scan import KINDS, Sinograms, line_integrals
from recon.summary import describe_stops, describe_tallies


@dataclass(frozen=True, eq=False)
class Solution:
    """`history` holds (iteration, slice) arrays, and `chosen` the settings picked from the data."""

    x: Array
    history: dict[str, Array]
    stop_reason: str
    iterations: Array
    chosen: dict[str, Array]
    notes: tuple[str, ...]


def solve(
    matrix: Any,
    data: ArrayLike,
    method: str,
    *,
    blank: ArrayLike | None = None,
    kind: str | None = None,
    image_shape: tuple[int, ...] | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> Solution:
    """Run a method on a `SystemMatrix`, an array, a SciPy sparse matrix or a `LinearOperator`.

    `data` has one value for each row of the matrix; several slices go along its second axis.
    With `blank`, they are transmitted counts. Float64 data are solved in float64. A penalty
    takes its neighbours from `image_shape`.
    """
    system = as_system_matrix(matrix, image_shape)
    kind = kind or ("line-integrals" if blank is None else "counts")
    check_choice("kind", kind, KINDS)
    if (kind == "counts") != (blank is not None):
        raise InputError("Transmitted counts need a blank, and no other kind of data takes one.")
    choice = choose(method, settings, kind, system.views)
    check_matrix(choice, system)

    given = np.asarray(data)
    values = as_slices(given, system.data_shape, slice_axis=1)
    values = values.astype(np.float32 if given.dtype == np.float32 else np.float64)
    fields = check_fields(choice, system, len(values))
    valid = np.isfinite(values)
    open_beam = None
    if blank is not None:
        open_beam = np.asarray(blank, values.dtype)
        if open_beam.size > 1:
            open_beam = as_slices(open_beam, system.data_shape, slice_axis=1)
        open_beam = np.broadcast_to(open_beam, values.shape)
        valid &= np.isfinite(open_beam) & (open_beam > 0)
    values[~valid] = 0

    def sinograms(part: slice) -> Sinograms:
        if open_beam is None:
            return Sinograms(kind, values[part], valid[part])
        counts, beam = np.maximum(values[part], 0), np.where(valid[part], open_beam[part], 0)
        return Sinograms(
            kind, line_integrals(counts, beam, valid[part])[0], valid[part], counts, beam
        )

    system = system.for_one_slice() if len(values) == 1 else system
    parts = spans(len(values), len(values) if choice.settings.penalty_3d else MAX_LANES)
    with using_threads(threads):
        solved = [
            solve_slab(Setup(system, choice, fields.of_slab(p)), partial(sinograms, p), p, callback)
            for p in parts
        ]
    x = np.concatenate([slab for slab, _ in solved])
    account = Account.join([part for _, part in solved])
    account.tallies["bad rays were given zero weight"] = int(np.count_nonzero(~valid))
    return Solution(
        x if given.ndim > len(system.data_shape) else x[0],
        account.history,
        describe_stops(account.stop_reasons),
        account.iterations,
        account.chosen,
        describe_tallies(account.tallies),
    )
