"""OSEM with attenuation and blur at 128 x 128 x 64 and 120 views, against PyTomography."""

from collections.abc import Iterator

import numpy as np

import phantoms
import recon
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, in_processes, peak_megabytes

VOXEL, BLUR = 3.32, (0.0163, 1.466)
CAMERA = recon.ParallelBeam(np.arange(120) * 3, 128, pixel_size=VOXEL, center=63.5, radii=200)


def _volumes() -> tuple[np.ndarray, np.ndarray]:
    """The thorax with a hot spot that spoils its symmetry, ending short of the camera's rim."""
    spot = phantoms.Ellipsoid(0.005, (110, -60, 30), (20, 14, 18), 30, activity=6)
    body = phantoms.Phantom((*phantoms.named("thorax-3d").shapes, spot))
    activity, attenuation = (body.render(CAMERA.grid(), 64, activity=a) for a in (True, False))
    return activity.astype(np.float32), attenuation.astype(np.float32)


def _ours() -> tuple[np.ndarray, float, float]:
    activity, attenuation = _volumes()
    physics = {"attenuation": attenuation, "blur": BLUR}
    empty = recon.Scan(np.zeros((120, 64, 128)), CAMERA, kind="emission")
    projections = recon.system_matrix(empty, **physics).forward(activity)
    scan = recon.Scan(projections, CAMERA, kind="emission")
    seconds = recon.reconstruct(scan, "osem", iterations=6, subsets=8, **physics).history["seconds"]
    return projections, float(np.median(np.diff(seconds[:, 0]))), peak_megabytes()


def osem() -> Iterator[Row]:
    [(projections, ours, megabytes)] = in_processes(1, _ours)
    activity, attenuation = _volumes()
    facts = {"voxel": VOXEL, "blur": BLUR, "angles": CAMERA.angles, "radii": CAMERA.radii}
    needs = ["pytomography==3.4.0", "torch==2.13.0"]
    answer = run_peer("pytomography", needs, activity=activity, attenuation=attenuation, **facts)
    theirs, other = float(answer["seconds"]), answer["projections"]
    difference = np.linalg.norm(projections - other) / np.linalg.norm(other)
    yield (
        "SPECT OSEM iteration, with attenuation and blur",
        f"{ours:.2f} s, {megabytes:.0f} MB at peak",
        f"PyTomography: {theirs:.1f} s; projections differ by {100 * difference:.1f}%",
        f"{theirs / ours:.0f} times as fast",
    )
