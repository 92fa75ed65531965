"""Find the axis of a helix, or one that leans."""

from dataclasses import replace

import numpy as np

from recon.arrays import spans
from recon.geometry import Coverage, VectorBeam
from recon.geometry.rays import shadows
from recon.prepare.alignment.center import (
    CenterNotFound,
    CenterSearch,
    checked,
    match_mirrors,
    search_center,
)
from recon.prepare.alignment.opposites import Opposites
from recon.prepare.alignment.resampling import aligned
from recon.prepare.correction import correct
from recon.prepare.survey import sample_rows
from recon.scan import Scan

_HEIGHTS, _SLIGHT_LEAN = 7, 3.0  # Degrees


def search_screw(scan: Scan) -> CenterSearch:
    beam, scan = scan.geometry, aligned(scan)
    assert isinstance(beam, VectorBeam)
    if (screw := beam.screw) is None:
        raise CenterNotFound(
            "The axis cannot be found on this trajectory. Leave out --center auto."
        )
    if screw.rise:
        return _search_helix(scan, beam)
    sample, turn = sample_rows(scan), Coverage.of(beam.angles, 360)
    if turn.complete:  # Its mean is its own mirror image, however the axis leans.
        mean = np.einsum("v,rvc->rc", turn.shares / 360, sample).astype(np.float32)
        sides = np.broadcast_to(mean[:, None], (2, len(mean), 1, beam.columns))
        found = match_mirrors(Opposites(sides, np.ones((2, 1, 1, beam.columns), bool)))
        return checked(found, 0.02)
    if screw.lean(beam.is_cone) > _SLIGHT_LEAN:
        raise CenterNotFound("A leaning axis is found only on a full turn. Give --center.")
    return search_center(sample, beam.plane())


def _search_helix(scan: Scan, beam: VectorBeam) -> CenterSearch:
    """The rows that pass through one point of the axis make nearly a plane's sinogram."""
    ends = np.sort(beam.parts[[0, -1], 1, 2])
    points = np.linspace(ends[0], ends[1], _HEIGHTS + 2)[1:-1, None] * (0, 0, 1)
    rows = shadows(beam.parts, beam.is_cone, points[None])[0].T + (beam.rows - 1) / 2
    searches, failure = [], CenterNotFound("No view of this helix has an opposite. Give --center.")
    for places in rows:
        views = np.flatnonzero((places >= 0) & (places <= beam.rows - 1))
        views = views[
            np.abs(beam.angles[views] - np.median(beam.angles[views] if len(views) else 0)) < 180
        ]
        if len(views) < 8:
            continue
        lines = []
        for part in spans(len(views), 16):
            own = places[views[part]]
            band = slice(int(own.min()), min(int(own.max()) + 2, beam.rows))
            shares = np.maximum(1 - np.abs(np.arange(band.start, band.stop)[:, None] - own), 0)
            seen = correct(scan.select_views(views[part]), band).bridged()
            lines.append(np.einsum("rv,rvc->vc", shares.astype(np.float32), seen))
        try:
            searches.append(
                search_center(np.concatenate(lines)[None], beam.select_views(views).plane())
            )
        except CenterNotFound as error:
            failure = error
    if not searches:
        raise failure
    searches.sort(key=lambda one: one.center)
    middle = searches[len(searches) // 2]
    spread = np.median([abs(one.center - middle.center) for one in searches])
    return replace(middle, error=max(middle.error, float(spread)))
