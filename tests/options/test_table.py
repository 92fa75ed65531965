"""Over the whole table: no option is accepted and then ignored, and each stored one replays."""

from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest

import recon
from phantoms import Phantom, ellipse
from recon.cli import main
from recon.engines.methods import METHODS
from recon.errors import option
from recon.options import options_of
from recon.pipeline.planning.request import JOB_OPTIONS
from tests.io import cameras, samples
from tests.io.samples import ANGLES, COLUMNS, COUNTS, DARK, FLAT, VIEWS
from tests.support import make_geometry, plan_job, relative_error

IMAGE = np.random.default_rng(0).uniform(0.1, 0.3, (COLUMNS, COLUMNS))
FAN = {"source_distance": 40, "detector_distance": 50}
CONE = {**FAN, "geometry": "cone"}
PAGANIN = {"delta_beta": 3e3, "energy": 10, "propagation_distance": 400}
LABELS = {"labels": np.indices(IMAGE.shape)[0] // 10, "label_bounds": "1=0:0.1"}
MAP = {"attenuation": "map.npy"}

# For each option: the scan's file, a value, and the other options that let it act.
READING = {
    "dataset": ("two.npz", "b", {"dataset": "a", "angles": "0:180", "flat": 4e4}),
    "flat": ("scan.h5", "flat.npy", {}),
    "flat_scale": ("scan.h5", 1.1, {}),
    "dark": ("scan.h5", 2 * DARK, {}),
    "keys": ("scan.h5", "keys.txt", {}),
    "kind": ("scan.h5", "emission", {}),
    "axes": (
        "square.npy",
        ["column", "view"],
        {"angles": "0:180", "kind": "line-integrals", "center": 14},
    ),
    "rows": ("scan.h5", slice(2, None), {}),
    "columns": ("scan.h5", slice(None, -2), {}),
    "views": ("scan.h5", slice(1, None, 2), {}),
    "bin": ("scan.h5", 2, {}),
    "angles": ("scan.h5", list(ANGLES + 7), {}),
    "angle_unit": ("scan.h5", "rad", {"angles": "0:200"}),
    "reverse": ("scan.h5", True, {}),
    "flip": ("scan.h5", np.True_, {}),
    "pixel_size": ("scan.h5", "0.3cm", {}),
    "center": ("scan.h5", 13, {}),
    "geometry": ("scan.h5", "cone", FAN),
    "source_distance": ("scan.h5", "3cm", FAN),
    "detector_distance": ("scan.h5", 60, FAN),
    "curved": ("scan.h5", True, FAN),
    "center_row": ("scan.h5", 0.5, CONE),
    "tilt": ("scan.h5", -2, CONE),
    "shifts": ("scan.h5", "shifts.txt", {}),
    "axis_offset": ("scan.h5", -1, CONE),
    "pitch": ("scan.h5", 0.4, {**CONE, "center": 14}),
    "lean": ("scan.h5", 10, {"center": 14}),
    "vectors": ("scan.h5", "vectors.npy", {}),
    "window": ("s.dcm", 2, {}),
    "scatter": ("s.dcm", "dew", {}),
    "scatter_scale": ("s.dcm", 0.5, {"scatter": "dew"}),
    "isotope": ("s.dcm", "Tc-99m", {"sensitivity": 90}),
    "radius": ("s.dcm", 300, {"blur": (0.03, 1)}),
    "start_angle": ("s.dcm", [70], {}),
    "arc": ("s.dcm", 180, {}),
    "direction": ("s.dcm", "ccw", {}),
    "heads": ("s.dcm", 2, {"start_angle": None}),
    "views_per_head": ("s.h33", 18, {"start_angle": None}),
    "frame_size": ("s.h33", (12, 12), {}),
}
# These two give the frames to other heads, which then need their own angles.
ALONG_WITH = {
    "heads": {"start_angle": "0,90", "arc": 180},
    "views_per_head": {"heads": 2, "start_angle": "0,90"},
}
SOLVING = {
    "method": ("scan.h5", "cgls", {}),
    "remove_outliers": ("flawed.h5", True, {}),
    "remove_rings": ("flawed.h5", True, {}),
    "subtract_air": ("flawed.h5", True, {"flat_scale": 1.2}),
    "beam_hardening": ("scan.h5", [0.1, 0.01], {}),
    "delta_beta": ("scan.h5", 1e4, PAGANIN),
    "energy": ("scan.h5", 3, PAGANIN),
    "propagation_distance": ("scan.h5", "1m", PAGANIN),
    "size": ("scan.h5", 20, {}),
    "voxel_size": ("scan.h5", "300um", {}),
    "slices": ("scan.h5", 3, {}),
    "slice_spacing": ("scan.h5", "0.05cm", {}),
    "volume_center": ("scan.h5", "0.5,0,0.1", {}),
    "pad": ("scan.h5", True, {}),
    "smooth": ("scan.h5", "0.1cm", {}),
    "iterations": ("scan.h5", 3, {}),
    "stop": ("scan.h5", "change", {"iterations": 400, "accelerate": True}),
    "tolerance": ("scan.h5", 0.5, {"stop": "change", "iterations": 9}),
    "noise": ("scan.h5", 0.2, {"method": "cq"}),
    "subsets": ("scan.h5", 3, {}),
    "step": ("scan.h5", 0.5, {}),
    "accelerate": ("scan.h5", True, {"iterations": 4}),
    "fit": ("scan.h5", "band", {}),
    "fit_width": ("scan.h5", 9, {"fit": "band"}),
    "penalty": ("scan.h5", "quadratic", {"method": "mbir"}),
    "strength": ("scan.h5", 3.0, {"method": "tv"}),
    "delta": ("scan.h5", 1.0, {"method": "ipa"}),
    "binary": ("scan.h5", 1.0, {"method": "tv", "upper": 0.4}),
    "penalty_3d": ("scan.h5", True, {"method": "mbir"}),
    "filter": ("scan.h5", "hann", {"method": "fbp", "iterations": None}),
    "cutoff": ("scan.h5", 0.5, {"method": "fbp", "iterations": None}),
    "lower": ("scan.h5", "1/cm", {}),
    "upper": ("scan.h5", "image.npy", {}),
    "support": ("scan.h5", "auto", {}),
    "start": ("scan.h5", IMAGE, {}),
    "background": ("scan.h5", 900, {}),
    "labels": ("scan.h5", LABELS["labels"].T, LABELS),
    "label_bounds": ("scan.h5", "1=0:0.05", LABELS),
    "support_from": ("s.dcm", "other.dcm", {"support": "auto", "support_window": None}),
    "support_window": ("s.dcm", 2, {"support": "auto", "support_from": "other.dcm"}),
    "attenuation": ("s.dcm", "map.npy", {}),
    "attenuation_energy": ("s.dcm", 70, MAP),
    "photopeak": ("s.dcm", 200, {**MAP, "attenuation_energy": 70}),
    "blur": ("s.dcm", "0.02,3", {}),
    "collimator": ("s.dcm", "1.1,2.4cm,3.8", {}),
    "sensitivity": ("s.dcm", 90, {}),
    "frame_duration": ("s.dcm", 7, {"sensitivity": 90}),
    "smooth_z": ("scan.h5", "0.1cm", {}),
    "projector": ("scan.h5", "stored", {}),
    "model": ("scan.h5", "length", {}),
    "dtype": ("scan.h5", np.float64, {}),
}
CASES = READING | SOLVING


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    flawed = COUNTS.copy()
    flawed[:, :, 9] //= 2
    flawed[7, 2, 20] = 60000
    samples.exchange_file(folder, data=flawed).rename(folder / "flawed.h5")
    samples.exchange(folder)
    np.savez(folder / "two.npz", a=COUNTS, b=COUNTS[::-1])
    np.save(folder / "square.npy", samples.LINE_INTEGRALS[:COLUMNS, 2])
    np.save(folder / "vectors.npy", replace(samples.GEOMETRY, center=13).vectors())
    np.save(folder / "flat.npy", 1.2 * FLAT)
    np.save(folder / "image.npy", IMAGE)
    np.save(folder / "map.npy", np.full((cameras.N, cameras.N), 0.01))
    np.savetxt(folder / "keys.txt", 3 * (np.arange(VIEWS) == 4))
    np.savetxt(folder / "shifts.txt", 0.3 * np.cos(np.arange(VIEWS)))
    cameras.write_dicom(folder / "s.dcm", windows=((126, 154, 1), (112, 126, 0.2)))
    wide = np.zeros((36, cameras.ROWS, cameras.N))
    wide[..., 6:18], wide[..., 10:14] = 3, 10  # The rim rounds to nothing in the second window.
    cameras.write_dicom(folder / "other.dcm", windows=((126, 154, 1), (112, 126, 0.3)), frames=wide)
    cameras.FILES["interfile"](folder)
    return folder


def run(file, options):
    reading = {k: v for k, v in options.items() if k in options_of("reading")}
    solving = {"method": "sirt", "iterations": 2} | {
        k: options[k] for k in options.keys() - reading
    }
    return recon.reconstruct(recon.read(file, **reading), **solving)


def differ(a, b):
    return a.volume.shape != b.volume.shape or not np.array_equal(a.volume, b.volume)


def test_every_option_has_a_case():
    assert (
        CASES.keys() | {"threads", "memory", "strict"} == options_of("reading", *JOB_OPTIONS).keys()
    )


@pytest.mark.parametrize("name", CASES)
def test_an_option_changes_the_volume_and_replays_from_another_folder(
    name, folder, tmp_path, monkeypatch
):
    file, value, others = CASES[name]
    monkeypatch.chdir(folder)
    result = run(file, {**others, **ALONG_WITH.get(name, {}), name: value})
    assert not any("not used:" in note for note in result.notes)
    assert differ(result, run(file, others))

    monkeypatch.chdir(tmp_path)
    result.save("v.h5")
    saved = recon.read_volume("v.h5")
    again = recon.reconstruct(
        recon.read(saved.source["file"], **saved.read_options), **saved.settings
    )
    np.testing.assert_array_equal(again.volume, result.volume)


def test_an_outline_from_a_scan_in_memory_replays(folder):
    scan, other = (recon.read(folder / name) for name in ("s.dcm", "other.dcm"))
    result = recon.reconstruct(scan, support="auto", support_from=other)
    assert not differ(result, recon.reconstruct(scan, **result.settings))


def test_threads_and_memory_shape_the_job(folder):
    scan = recon.read(folder / "scan.h5")
    jobs = [plan_job(scan, model="fourier", threads=n, memory="2GB") for n in (1, 5)]
    assert jobs[0].slabs.peak < jobs[1].slabs.peak < jobs[1].slabs.limit == 2e9


def has_an_effect_or_a_word(name, attempt, plain, is_same):
    try:
        found = attempt()
    except recon.InputError:
        return True
    notes = getattr(found, "origin", found).notes
    return not is_same(found, plain) or any(
        f"{option(name)} was not used" in note for note in notes
    )


@pytest.mark.parametrize("method", METHODS)
def test_no_method_ignores_a_setting(method):
    geometry = make_geometry("parallel", COLUMNS, 12, pixel_size=0.25)
    part = Phantom((ellipse(0.4, (0.3, 0), (2.5, 2)),)).project(geometry, rows=2)
    scan = recon.Scan(np.random.default_rng(0).poisson(3e3 * np.exp(-part)), geometry, flats=3e3)
    usual = {} if method == "fbp" else {"iterations": 4}
    values = {name: SOLVING[name][1] for name in options_of("solver", "model")}
    values |= {"upper": 0.2, "accelerate": not METHODS[method].settings.get("accelerate")}
    values |= {"fit": "ball" if method == "cq" else "band", "noise": 0.05}
    del values["stop"]  # It may not be reached. The stopping tests cover each rule.
    plain = recon.reconstruct(scan, method, **usual)
    ignored = [
        name
        for name, value in values.items()
        if not has_an_effect_or_a_word(
            name,
            partial(recon.reconstruct, scan, method, **usual | {name: value}),
            plain,
            lambda a, b: not differ(a, b),
        )
    ]
    assert ignored == []


def same_scan(a, b):
    def arrays(scan):
        scale = scan.origin.flat_scale if scan.flats else 1
        frames = scan.projections, scan.flats, scan.darks
        return (
            *frames,
            scan.origin.background,
            scan.origin.shifts,
            scan.origin.camera.isotope,
            scale,
            scan.kind,
        )

    pairs = zip(arrays(a), arrays(b), strict=True)
    return a.geometry == b.geometry and all(np.array_equal(x, y) for x, y in pairs)


SCANS = {
    **{
        name: samples.WRITERS[name] for name in ("exchange", "nxtomo", "tiff_pages", "npz", "mat_5")
    },
    "line integrals": samples.WRITERS["exchange_of_line_integrals"],
    "fan": lambda folder: (samples.exchange(folder)[0], FAN),
    "dicom": lambda folder: (cameras.write_dicom(folder / "s.dcm"), {}),
    "dicom with angles": lambda folder: (
        cameras.write_dicom(folder / "s.dcm"),
        {"angles": "0:360"},
    ),
    "interfile": lambda folder: (cameras.FILES["interfile"](folder), {}),
}


@pytest.mark.parametrize("format", SCANS)
def test_no_reader_ignores_an_option(format, tmp_path):
    path, needed = SCANS[format](tmp_path)
    plain = recon.read(path, **needed)
    values = {name: value for name, (_, value, _) in READING.items()}
    values |= {
        "flat": 5e4,
        "dark": 7,
        "vectors": samples.GEOMETRY.vectors(),
        "shifts": np.full(VIEWS, 0.5),
        "keys": 3 * (np.arange(VIEWS) == 4),
        "axes": "view,column,row",
    }
    values |= {"kind": "emission" if plain.kind == "counts" else "counts"}
    ignored = [
        name
        for name, value in values.items()
        if not has_an_effect_or_a_word(
            name, partial(recon.read, path, **needed | {name: value}), plain, same_scan
        )
    ]
    assert ignored == []


def test_a_model_that_the_camera_lacks_is_refused(folder):
    scan = recon.read(folder / "s.dcm")
    for attempt in (recon.reconstruct, recon.system_matrix):
        with pytest.raises(recon.InputError, match='model="length" cannot do'):
            attempt(scan, attenuation=0.01, model="length")


def test_none_means_not_given(folder):
    scan = recon.read(folder / "scan.h5", **dict.fromkeys(options_of("reading")))
    nothing = dict.fromkeys(options_of(*JOB_OPTIONS))
    assert not differ(recon.reconstruct(scan, **nothing), recon.reconstruct(scan))
    matrix = recon.system_matrix(scan.geometry, **dict.fromkeys(options_of("physics")))
    assert matrix.image_shape == (COLUMNS, COLUMNS)


@pytest.mark.parametrize("method", ["tv", "ipa", "mbir"])
def test_stating_the_true_noise_changes_little(method):
    geometry = make_geometry("parallel", 48, 60)
    phantom = Phantom((ellipse(0.08, (2, -1), (20, 16)), ellipse(0.05, (6, 4), (5, 3))))
    counts = np.random.default_rng(0).poisson(2e3 * np.exp(-phantom.project(geometry)))
    scan, noise = recon.Scan(counts, geometry, flats=2e3), np.sqrt(np.mean(1 / counts))
    measured, stated = (recon.reconstruct(scan, method, noise=n) for n in (None, noise))
    assert relative_error(stated.volume, measured.volume) < 0.02
    assert stated.iterations == pytest.approx(measured.iterations, rel=0.25)
    if "strength" in stated.chosen:
        assert stated.chosen["strength"] == pytest.approx(measured.chosen["strength"], rel=0.25)


@pytest.mark.parametrize(
    ("unit", "value"), [("1/cm", 1.0), ("cm^-1", 1.0), ("1/m", 100), ("1/mm", 0.1), ("", 1.0)]
)
@pytest.mark.parametrize("name", ["lower", "upper", "start"])
def test_a_volume_is_read_in_its_own_unit(folder, tmp_path, name, unit, value):
    scan = recon.read(folder / "scan.h5")
    result = recon.reconstruct(scan, "sirt", iterations=1)
    replace(result, volume=np.full(result.shape, value), units=unit).save(tmp_path / "v.hv")
    files = [tmp_path / "v.hv"]
    if unit:
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("mu", data=np.full(result.shape, value)).attrs["units"] = unit
        files.append(f"{tmp_path}/a.h5:mu")
    wanted = recon.reconstruct(scan, "sirt", iterations=3, **{name: 0.1}).volume
    for file in files:
        found = recon.reconstruct(scan, "sirt", iterations=3, **{name: file}).volume
        np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_convert_stores_what_auto_finds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = "simulate spheres -o cone.h5 --geometry cone --columns 64 --views 90 --noise-free"
    assert main([*simulate.split(), "--tilt=2", "--center=30"]) == 0
    assert main(["convert", "cone.h5", "-o", "found.h5", "--tilt=auto", "--center=auto"]) == 0
    found = recon.read("found.h5").geometry
    assert (found.tilt, found.center) == pytest.approx((2, 30), abs=0.3)


@pytest.mark.parametrize("beam", ["fan", "cone"])
@pytest.mark.parametrize("grid", ["--voxel-size=0.25", "--size=3", "--voxel-size=9"])
def test_a_dry_run_accepts_what_runs(beam, grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("wide.npy", np.ones((12, 2, 128)))
    line = f"run wide.npy -o v.h5 --kind line-integrals --angles 0:360 --geometry {beam} {grid} "
    line += "--pixel-size 1 --source-distance 75 --detector-distance 150 --center 63.5 --no-pad"
    assert main([*line.split(), "--iterations=1", "--dry-run"]) == 0
    assert main([*line.split(), "--iterations=1"]) == 0
