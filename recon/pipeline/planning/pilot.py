"""One pass on a few rows, which chooses the penalty for every slab."""

from dataclasses import replace

import numpy as np

from recon.arrays import Array
from recon.engines.driver.setting_arrays import check_arrays
from recon.engines.driver.slab import SlabSolver
from recon.pipeline.planning.constraints import VOXEL_SETTINGS
from recon.pipeline.planning.request import Request
from recon.pipeline.planning.windows import coupled_matrix
from recon.prepare.cleaning.steps import clean_rows
from recon.prepare.survey import spread_rows
from recon.scan import Sinograms

_ROWS = 16


def with_pilots_penalty(request: Request, solver: SlabSolver, slab_rows: int) -> SlabSolver:
    pilot = replace(solver, choice=request.choice.changed(iterations=1))
    if solver.coupled is None:
        rows = spread_rows(request.scan.rows)
        pilot = replace(pilot, arrays=solver.arrays.of_slab(rows))
    else:
        pilot, rows = _with_thick_slices(request, pilot, slab_rows)

    def sample(part: slice) -> Sinograms:
        spans = (slice(row, row + 1) for row in rows[part].tolist())
        return Sinograms.join([clean_rows(request.scan, request.options, s)[0] for s in spans])

    chosen = pilot.solve(sample, slice(0, len(rows)))[1].chosen
    shared = {k: float(v[0]) for k, v in chosen.items() if k in ("strength", "delta") and v[0]}
    return replace(solver, choice=request.choice.changed(**shared), chosen=shared)


def _with_thick_slices(
    request: Request, pilot: SlabSolver, slab_rows: int
) -> tuple[SlabSolver, Array]:
    """The same rays, from every few rows. Returns those rows too."""
    scan, slices = request.scan, request.slices
    step = max(1, min(scan.rows, slices) // _ROWS, slices // slab_rows)
    rows = range(step // 2, scan.rows, min(step, scan.rows)) or range(1)
    geometry = scan.geometry.of_rows(rows)[0]
    volume = geometry.volume(request.layout.solved.grid, len(rows))
    choice = pilot.choice.changed(**dict.fromkeys((*VOXEL_SETTINGS, "background")) | {"lower": 0})
    arrays = check_arrays(choice, volume.shape, (geometry.views, len(rows), geometry.columns))
    matrix = coupled_matrix(request, geometry, volume)
    pilot = replace(pilot, choice=choice, arrays=arrays, matrix=matrix, coupled=volume.slices)
    return pilot, np.array(rows)
