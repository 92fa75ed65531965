"""The projector's multiply-adds, against the most that the machine can do."""

from collections.abc import Iterator

import numpy as np

import recon
from recon.compute import batch, simd
from recon.compute.jit import kernel
from recon.compute.threads import thread_count, thread_map
from scripts.benchmarks.scans import geometry_for
from scripts.benchmarks.timing import Row, best_time

_ROUNDS = 20_000_000


@kernel
def _spin(sums: np.ndarray, lanes: simd.Width) -> None:
    """Independent multiply-adds, all in registers."""
    values = simd.load(sums, 0, lanes)
    factor = sums[0]
    for _ in range(_ROUNDS):
        values = simd.fma(values, factor, factor)
    simd.store(sums, 0, values)


def _peak() -> float:
    """Enough lanes hide the latency and too many spill, so several widths are tried."""
    cores = thread_count()

    def rate(lanes: int) -> float:
        sums = [np.full(lanes, 0.5, np.float32) for _ in range(cores)]
        _, seconds = best_time(lambda: thread_map(lambda s: _spin(s, simd.width(lanes)), sums), 6)
        return cores * lanes * _ROUNDS / seconds

    return max(map(rate, (64, 96, 128)))


def share() -> Iterator[Row]:
    matrix = recon.system_matrix(geometry_for("parallel"))
    entries = sum(rows.nnz for _, rows in matrix.row_blocks(np.float32))
    y, x, back = (batch.full((matrix.shape[k], 32), 1, np.float32) for k in (0, 1, 1))
    _, seconds = best_time(lambda: (matrix.forward_into(x, y), matrix.adjoint_into(y, back)), 8)
    ours, peak = 2 * 32 * entries / seconds, _peak()
    yield (
        "multiply-adds of a forward and back projection",
        f"{ours / 1e9:.0f} billion a second",
        f"the machine's peak: {peak / 1e9:.0f} billion",
        f"{ours / peak:.0%} of it",
    )
