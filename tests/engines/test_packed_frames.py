"""mbir on a cone, with its frames packed and its fields narrow, against the same unpacked."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import recon
from recon.compute import narrow
from recon.engines.methods import METHODS
from recon.engines.primal_dual.steps import ray_curvatures
from recon.engines.problem.measured import Measured, PackedFrames
from recon.pipeline.running.forecast import compile_kernels
from recon.scan import Sinograms, line_integrals
from tests.support import lopsided_solid, make_cone, plan_job, relative_error


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    flat_views=st.sampled_from([1, 5]),
    stray_shape=st.sampled_from([(1, 1), (4, 1), (1, 30), (4, 30)]),
)
def test_packed_frames_give_back_every_ray(seed, flat_views, stray_shape):
    random = np.random.default_rng(seed)
    blank, stray = random.uniform(3, 9, (4, flat_views, 6)), random.uniform(0, 1, stray_shape)
    valid = random.random((4, 5, 6)) > 0.2
    counts = random.poisson(2, valid.shape) * valid.astype(float)
    strays = np.broadcast_to(stray, (4, 30)).reshape(valid.shape)
    seen = Sinograms(
        "counts", line_integrals(counts - strays, blank, valid)[0], valid, counts, blank
    )
    frames = PackedFrames((5, 4, 6), np.dtype(float), stray)
    for rows in slice(0, 3), slice(3, 4):
        frames.fill(rows, seen.part(rows))
    lines = random.permutation(20)[:13]
    found = frames.lines(lines)
    wanted = {
        "data": seen.values,
        "valid": valid,
        "counts": counts,
        "blank": blank,
        "stray": strays,
    }
    for name, values in wanted.items():
        by_view = np.broadcast_to(values, valid.shape).swapaxes(0, 1).reshape(20, 6)
        assert np.allclose(getattr(found, name), by_view[lines].reshape(-1, 1)), name


@given(st.floats(2e-6, 1000))
def test_a_step_in_a_byte_is_a_little_shorter(step):
    held = narrow.as_floats(narrow.to_bytes(np.float32([step]))).item()
    assert 8 / 9 * step <= held <= np.float32(step)


@pytest.mark.parametrize("lanes", [1, 8])
def test_weights_are_smoothed_as_by_scipy(lanes):
    blank, none = np.random.default_rng(0).uniform(1, 9, (3 * 9, lanes)), np.zeros((1, 1))
    rays = Measured("counts", 9, 0 * blank, none + 1, none, blank, blank, none)
    wanted = gaussian_filter1d(blank.reshape(3, 9, lanes), 3, axis=1, radius=5)
    assert np.allclose(ray_curvatures(rays, True), wanted.reshape(blank.shape))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "tv", "background": 3.0},
        {"penalty": "quadratic", "noise": 0.05},
        {"delta": 1e4, "strength": 3e3, "remove_outliers": True},  # Too coarse for a narrow dual
    ],
    ids=str,
)
def test_packing_changes_the_volume_by_far_less_than_its_noise(options, monkeypatch):
    cone = make_cone(40, 48, rows=20)
    mean = 400 * np.exp(-lopsided_solid(16).project(cone))
    counts = np.random.default_rng(0).poisson(mean).astype(np.float32)
    counts[3, 4, 5], counts[7, 9], counts[:, 12, 22] = np.nan, np.nan, 0
    scan = recon.Scan(counts, cone, flats=400)
    monkeypatch.setattr("recon.engines.driver.slab._RAYS_IN_A_BAND", 1)
    monkeypatch.setattr("recon.engines.problem.measured._RAYS_IN_A_PART", 9000)
    packed = recon.reconstruct(scan, "mbir", iterations=60, **options)
    monkeypatch.setitem(METHODS, "mbir", replace(METHODS["mbir"], packs_frames=False))
    plain = recon.reconstruct(scan, "mbir", iterations=60, **options)
    assert relative_error(packed.volume, plain.volume) < 0.003
    assert packed.notes == plain.notes
    for name in "objective", "residual":
        assert np.allclose(packed.history[name][-1], plain.history[name][-1], rtol=1e-3)


@pytest.mark.parametrize(("views", "size"), [(8, 256), (1500, 16)], ids=["volumes", "data"])
def test_the_default_on_a_cone_holds_six_volumes_and_four_copies_of_the_data(views, size):
    cone = make_cone(128, views, rows=96)
    counts = np.random.default_rng(0).uniform(400, 600, (views, 96, 128)).astype(np.float32)
    counts[3, 4, 5] = np.nan
    scan = recon.Scan(counts, cone, flats=1000)
    job = plan_job(scan, size=size, voxel_size=64 / size, pad=False, iterations=2, threads=1)
    assert job.choice.method.name == "mbir"
    compile_kernels(job)
    tracemalloc.start()
    try:
        job.solve(slice(0, 96))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * 4 * 96 * size**2 + 4 * counts.nbytes + 10e6  # And a few frames
