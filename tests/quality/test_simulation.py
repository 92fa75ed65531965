import numpy as np
import pytest

import recon
from recon.cli import main
from recon.quality.truth import read_truth
from tests.support import lopsided, refused, relative_error, simulation_of

SMALL = {"phantom": "thorax", "views": 12, "columns": 24}


@pytest.mark.parametrize(("kind", "counts"), [("counts", 300), ("emission", 5000)])
@pytest.mark.parametrize("electronic", [0, 4])
def test_counts_have_poisson_mean_and_variance(kind, counts, electronic):
    simulation = simulation_of(
        kind=kind, counts=counts, background=3, electronic_noise=electronic, **SMALL
    )
    p = simulation.phantom.project(simulation.geometry, activity=kind == "emission")[:, 0]
    mean = 3 + (counts * np.exp(-p) if kind == "counts" else counts * p / p.sum())
    draws = simulation.scan(draws=2000).projections[:]
    standard = (draws - mean[:, None]) / np.sqrt(mean + electronic**2)[:, None]
    assert np.abs(standard.mean(axis=1)).max() < 4.5 / np.sqrt(2000)
    np.testing.assert_allclose(standard.var(axis=1), 1, atol=0.16)
    assert standard.var() == pytest.approx(1, abs=0.01)
    np.testing.assert_array_equal(simulation.scan().projections[:, 0], draws[:, 0])


def test_gain_errors_are_steady_stripes():
    clean, striped = (
        simulation_of(noise_free=True, gain_error=error, rows=20, **SMALL).scan().projections[:]
        for error in (0, 0.02)
    )
    assert np.ptp(striped / clean, axis=0).max() < 1e-6
    assert (striped / clean).std() == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        "thorax --counts 1e7 --center 70.2 --background 2e4",
        "thorax --kind line-integrals --geometry fan",
        "rods --kind emission --counts 1e10 --curved --views 300 --background 1e4",
        "spheres --noise-free --rows 9 --angles 10..370 --pixel-size 2",
    ],
)
@pytest.mark.parametrize("name", ["s.h5", "s.nx"])
def test_the_file_is_an_ordinary_scan_of_its_truth(tmp_path, options, name):
    assert main(["simulate", *options.split(), "-o", str(tmp_path / name)]) == 0
    result, truth = (
        recon.reconstruct(recon.read(tmp_path / name), "fbp"),
        read_truth(tmp_path / name),
    )
    assert result.grid == truth.grid
    assert relative_error(result.volume, truth.volume) < 0.08
    inside = truth.regions["background"]
    assert result.volume[inside].mean() == pytest.approx(truth.volume[inside].mean(), rel=0.01)


def test_a_truncated_phantom_is_kept_whole():
    simulation = simulation_of(phantom="thorax", field=0.6, kind="line-integrals")
    assert simulation.scan().projections[0, 0, 0] > 1
    assert simulation.grid.x[-1] == pytest.approx(170, abs=simulation.grid.voxel_size)


def test_an_image_is_projected_by_another_matrix_than_the_one_that_will_invert_it(tmp_path):
    phantom = lopsided(15)
    np.save(tmp_path / "p.npy", phantom.render(recon.Grid(64, 0.5))[0])
    simulation = simulation_of(
        phantom=str(tmp_path / "p.npy"),
        voxel_size=0.5,
        pixel_size=0.5,
        columns=64,
        kind="line-integrals",
    )
    data = simulation.scan().projections[:]
    np.testing.assert_allclose(simulation.truth.volume[0], np.load(tmp_path / "p.npy"), atol=1e-7)
    assert relative_error(data, phantom.project(simulation.geometry)) < 0.015
    for model in "joseph", "length":
        inverted = recon.system_matrix(simulation.geometry, model=model).forward(
            simulation.truth.volume
        )
        assert relative_error(data, inverted) > 1e-3


PHANTOM = """
[[shape]]
semi_axes = ["4cm", 30]
attenuation = "0.2/cm"

[[shape]]
name = "=1+1"
background = "background"
type = "ellipsoid"
center = [20, 5, 0]
radius = 6
attenuation = 0.01

[[region]]
name = "background"
center = [-15, 0]
radius = 8
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_phantom_from_toml(tmp_path, encoding):
    (tmp_path / "p.toml").write_text(PHANTOM, encoding=encoding)
    truth = simulation_of(phantom=str(tmp_path / "p.toml")).truth
    assert len(truth.volume) > 12 / truth.grid.voxel_size
    assert truth.backgrounds == {"=1+1": "background"}
    assert np.median(truth.volume[truth.regions["=1+1"]]) == pytest.approx(0.03)
    _, rows, columns = np.nonzero(truth.regions["=1+1"])
    assert (truth.grid.x[columns].mean(), truth.grid.y[rows].mean()) == pytest.approx(
        (20, 5), abs=0.1
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (("semi_axes", "semiaxes"), {}, "Did you mean 'semi-axes'"),
        (("radius = 6", "radius = -6"), {}, "greater than 0"),
        (("[20, 5, 0]", "[20, 5]"), {}, "list of 3 lengths"),
        (('background = "background"', 'background = "back"'), {}, "Unknown background region"),
        (("0.01", "-9"), {}, "negative along some rays"),
        (("", ""), {"kind": "emission"}, "no activity"),
        (("", ""), {"source_distance": 30}, "source is too near"),
        (("", ""), {"counts": 0}, "--counts must be"),
        (("", ""), {"columns": 30000}, "needs about"),
    ],
)
def test_a_bad_phantom_or_recipe_is_refused(tmp_path, change, options, message):
    (tmp_path / "p.toml").write_text(PHANTOM.replace(*change))
    with refused(message):
        simulation_of(phantom=str(tmp_path / "p.toml"), **options).scan()


def test_a_code_page_is_allowed_in_comments_but_never_garbles_a_name(tmp_path):
    path, word = tmp_path / "p.toml", "\u043e\u0447\u0430\u0433"
    path.write_text(f"# {word}\n{PHANTOM}", encoding="cp1251")
    assert "=1+1" in simulation_of(phantom=str(path)).truth.regions
    path.write_text(PHANTOM.replace("=1+1", word), encoding="cp1251")
    with refused("UTF-8"):
        simulation_of(phantom=str(path))
