"""The engines on a user's own matrix and arrays."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from recon.arrays import Array, spans
from recon.compute.batch import MAX_LANES
from recon.compute.threads import using_threads
from recon.engines.choice import choose
from recon.engines.driver.log import Callback, SolverLog
from recon.engines.driver.setting_arrays import check_arrays
from recon.engines.driver.slab import SlabSolver
from recon.errors import InputError, check_choice
from recon.notes import describe_tallies
from recon.options import Options
from recon.options.kinds import DATA_KINDS
from recon.options.solving import SolverOptions
from recon.options.table import documented
from recon.projector.matrix import as_slices
from recon.projector.operator import as_system_matrix
from recon.scan import Sinograms, line_integrals
from recon.summary import describe_stops


@dataclass(frozen=True, eq=False)
class Solution:
    """What `recon.solve` returns: the image `x`, and the rest as in a `Result`."""

    x: Array
    history: dict[str, Array]
    stop_reason: str
    iterations: Array
    chosen: dict[str, Array]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Solution: {self.x.shape}, stopped by {self.stop_reason}>"


@documented("solver")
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
    **settings: Unpack[SolverOptions],
) -> Solution:
    """Run an iterative method on any matrix.

    Parameters
    ----------
    matrix
        A `SystemMatrix`, an array, a SciPy sparse matrix or a `LinearOperator`.
    data
        One value for each row of the matrix. Several slices go along its second axis. They are
        solved in float64, unless they are float32.
    method, callback, threads
        As in `reconstruct`.
    blank
        The open beam's counts, if the data are transmitted counts.
    kind
        "emission", if the data are emitted counts.
    image_shape
        Of one slice, from which a penalty takes its neighbours.
    **options

    Examples
    --------
    >>> recon.solve([[1, 2], [2, 1]], [5, 4], "cgls").x.round(6)
    array([1., 2.])
    """
    system = as_system_matrix(matrix, image_shape)
    kind = kind or ("line-integrals" if blank is None else "counts")
    check_choice("kind", kind, DATA_KINDS)
    if (kind == "counts") != (blank is not None):
        raise InputError("Transmitted counts need a blank, and no other kind of data takes one.")
    choice = choose(method, Options(("solver",), settings), kind, system.views)
    choice.check_matrix(system)
    axes = len(system.image_shape) + bool(choice.settings.penalty_3d)
    if choice.settings.penalty not in (None, "none") and axes > 3:
        raise InputError("A penalty works on an image of up to three axes. Check image_shape.")

    given = np.asarray(data)
    values = as_slices(given, system.data_shape, slice_axis=1)
    values = values.astype(np.float32 if given.dtype == np.float32 else np.float64)
    arrays = check_arrays(choice, (len(values), *system.image_shape), values.swapaxes(0, 1).shape)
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
    solver = SlabSolver(system, choice, arrays, values.dtype)
    with using_threads(threads):
        solved = [solver.solve(sinograms, part, callback) for part in parts]
    x = np.concatenate([slab for slab, _ in solved])
    log = SolverLog.join([part for _, part in solved])
    log.tallies["bad rays were given zero weight"] = int(np.count_nonzero(~valid))
    return Solution(
        x if given.ndim > len(system.data_shape) else x[0],
        log.history,
        describe_stops(log.stop_reasons.tolist()),
        log.iterations,
        log.chosen,
        (*choice.unused(choice.settings), *describe_tallies(log.tallies)),
    )
