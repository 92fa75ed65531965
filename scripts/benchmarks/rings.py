"""--remove-rings against algotom's `remove_all_stripe`, on scans with known stripes."""

from collections.abc import Iterator

import numpy as np

import phantoms
import recon
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.stripes import KINDS, grains, slice_of, with_stripes
from scripts.benchmarks.timing import Row

_COLUMNS, _VIEWS, _OPEN_BEAM, _FIRST_SEED = 400, 400, 3e4, 100


def _scans() -> Iterator[tuple[recon.Geometry, np.ndarray]]:
    """Fine grains, whole and truncated, and a head, on a half turn and on a full one."""
    head = phantoms.named("shepp-logan")
    objects = [(grains(_COLUMNS, _FIRST_SEED + k, r), 1.0) for k, r in enumerate((0.44, 0.7))]
    for seed, (phantom, pixel) in enumerate([*objects, (head, 2.3 * head.radius / _COLUMNS)]):
        for arc in 180, 360:
            angles = np.arange(_VIEWS) * arc / _VIEWS
            geometry = recon.ParallelBeam(angles, _COLUMNS, pixel_size=pixel, center=203.3)
            exact = phantom.project(geometry)[:, 0]
            counts = np.random.default_rng(seed).poisson(_OPEN_BEAM * np.exp(-exact / exact.max()))
            yield geometry, -np.log(counts / _OPEN_BEAM)


def stripes() -> Iterator[Row]:
    scans = list(_scans())
    given = {
        f"{kind}{k}": clean if kind == "clean" else with_stripes(clean, kind, _FIRST_SEED + k)
        for kind in (*KINDS, "clean")
        for k, (_, clean) in enumerate(scans)
    }
    peer = run_peer("algotom_rings", ["algotom==1.7.0"], **given)
    truths = [slice_of(clean, geometry) for geometry, clean in scans]
    for kind in *KINDS, "clean":
        shares = []
        for k, ((geometry, _), truth) in enumerate(zip(scans, truths, strict=True)):
            sinogram = given[f"{kind}{k}"]
            whole = truth if kind == "clean" else slice_of(sinogram, geometry) - truth
            ours = slice_of(sinogram, geometry, remove_rings=True)
            left = np.array([ours, slice_of(peer[f"{kind}{k}"], geometry)]) - truth
            shares.append(np.linalg.norm(left, axis=1) / np.linalg.norm(whole))
        (ours, theirs), wins = np.mean(shares, axis=0), sum(a < b for a, b in shares)
        work = "change to a clean slice" if kind == "clean" else f"error left of {kind} stripes"
        better = f"{ours / theirs:.2f}; less on {wins} of {len(scans)} scans"
        yield work, f"{ours:.1%}", f"algotom {theirs:.1%}", better
