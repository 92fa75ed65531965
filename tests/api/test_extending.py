"""The recipes of docs/architecture.md: each thing is added from outside, in one place."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

import numpy as np
import pytest

import recon
from recon.cli import options as command_line
from recon.engines.methods import METHODS
from recon.engines.terms.lattice import neighbours
from recon.engines.terms.penalties import PENALTIES
from recon.engines.terms.penalty import SmoothPenalty
from recon.geometry import Volume
from recon.io.base.format import Format
from recon.io.base.guard import reading
from recon.io.base.raw_scan import RawScan
from recon.io.formats import FORMATS
from recon.options import table
from recon.options.kinds import Positive
from recon.prepare.cleaning.steps import STEPS
from recon.projector import BACK_ENDS
from recon.projector.back_end import BackEnd
from tests.support import correlation, lopsided, lopsided_solid, make_geometry, relative_error

PHANTOM, GEOMETRY = lopsided(14), make_geometry("parallel", 32, 48)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Barrel(recon.Geometry):
    """A parallel beam seen through a lens that stretches the middle of the field."""

    stretch: float = 0.3

    def axis_distances(self, columns):
        offsets = columns - self.axis_column
        return offsets * self.pitch * (1 - self.stretch + self.stretch * (offsets / 20) ** 2)


class Reversed(recon.ParallelBeam):
    def axis_distances(self, columns):
        return -super().axis_distances(columns)


@pytest.mark.parametrize("kind", [Barrel, Reversed])
@pytest.mark.parametrize(("slices", "columns"), [(1, 40), (9, 40), (1, 300)])
def test_a_new_geometry_has_an_exact_adjoint(kind, slices, columns):
    random = np.random.default_rng(0)
    matrix = recon.system_matrix(kind(np.arange(100) * 1.8, columns), model="auto")
    y = random.standard_normal((100, slices, columns), "f4")
    wanted = matrix.tocsr().T @ y[:, -1].ravel()
    assert relative_error(matrix.adjoint(y)[-1], wanted) < 1e-5


@pytest.mark.parametrize("method", [None, *(name for name in METHODS if name != "fbp")])
def test_a_new_geometry_reconstructs_and_is_stored(method, tmp_path):
    geometry = Barrel(GEOMETRY.angles, 40, pixel_size=1.0, stretch=0.25)
    result = recon.reconstruct(recon.Scan(PHANTOM.project(geometry), geometry), method)
    assert correlation(result.volume, PHANTOM.render(result.grid)) > 0.97
    result.save(tmp_path / "v.h5")
    assert recon.read_volume(tmp_path / "v.h5").geometry == result.geometry


def test_what_needs_a_known_pattern_of_rays_refuses_a_new_one():
    scan = recon.Scan(PHANTOM.project(GEOMETRY), Reversed(GEOMETRY.angles, 32))
    for options in {"method": "fbp"}, {"model": "fourier"}, {"projector": "astra"}:
        with pytest.raises(recon.InputError, match=r"fbp needs|cannot do a Reversed"):
            recon.reconstruct(scan, **options)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spiral(recon.Geometry):
    """A detector of one row, which rises by a slice at each of 6 half turns."""

    name, pattern, couples_slices, rows = "spiral", None, True, 1

    def volume(self, grid, rows):
        return Volume(grid, range(6))


class SpiralMatrix(BackEnd):
    couples_slices = True

    @classmethod
    def accepts(cls, geometry, physics):
        return isinstance(geometry, Spiral)

    def _project(self, image, data, adjoint):
        plane = recon.system_matrix(GEOMETRY)
        for z, views in enumerate(np.split(data, 6)):
            if adjoint:
                image[z] = plane.adjoint(views[:, 0])
            else:
                views[:, 0] = plane.forward(image[z])


def test_a_geometry_with_its_own_volume_and_back_end(monkeypatch):
    monkeypatch.setattr("recon.projector.BACK_ENDS", [*BACK_ENDS, SpiralMatrix])
    solid = lopsided_solid(14)
    views = solid.project(GEOMETRY, rows=6).swapaxes(0, 1).reshape(-1, 1, 32)
    scan = recon.Scan(views, Spiral(np.tile(GEOMETRY.angles, 6), 32, pixel_size=1.0))
    settings = {"method": "sirt", "iterations": 20, "lower": 0, "pad": False}
    result = recon.reconstruct(scan, **settings)
    wanted = recon.reconstruct(recon.Scan(solid.project(GEOMETRY, rows=6), GEOMETRY), **settings)
    assert result.volume.shape == result.shape == (6, 32, 32)
    assert relative_error(result.volume, wanted.volume) < 1e-5


class Fair(SmoothPenalty):
    """psi(t) = delta^2 (|t| / delta - log(1 + |t| / delta))."""

    has_knee = True

    def add_gradient(self, x, out):
        value = 0
        for weight, along, pulls in neighbours(self.lattice, x, out):
            size = np.abs(gaps := np.diff(along, axis=0)) / self.delta
            pulls[1:] += weight * self.strength * gaps / (1 + size)
            pulls[:-1] -= weight * self.strength * gaps / (1 + size)
            value += weight * np.sum(size - np.log1p(size), axis=(0, 1, 2), dtype=float)
        return (value * self.strength * self.delta**2)[0]


@pytest.mark.parametrize("method", [None, "ipa"])
def test_a_new_penalty_is_minimised_by_every_solver_that_takes_its_kind(method, monkeypatch):
    from scipy.optimize import minimize

    monkeypatch.setitem(PENALTIES, "fair", Fair)
    noisy = PHANTOM.project(GEOMETRY) + np.random.default_rng(0).normal(0, 0.03, (48, 1, 32))
    scan, matrix = recon.Scan(noisy, GEOMETRY), recon.system_matrix(GEOMETRY).tocsr(float)

    def objective(x):
        image, residual = x.reshape(32, 32), matrix @ x - noisy.ravel()
        gradient, value = (matrix.T @ residual).reshape(32, 32), residual @ residual / 2
        for own, slopes in (image, gradient), (image.T, gradient.T):
            gaps = np.diff(own, axis=0)
            value += 60 * 0.01**2 * np.sum(abs(gaps) / 0.01 - np.log1p(abs(gaps) / 0.01))
            slopes[1:] += 60 * gaps / (1 + abs(gaps) / 0.01)
            slopes[:-1] -= 60 * gaps / (1 + abs(gaps) / 0.01)
        return value, gradient.ravel()

    wanted = minimize(objective, np.zeros(1024), jac=True, bounds=[(0, 1)] * 1024, tol=1e-14).x
    settings = {"penalty": "fair", "upper": 1, "pad": False, "iterations": 400}
    found = recon.reconstruct(scan, method, strength=60, delta=0.01, **settings)
    assert relative_error(found.volume, wanted) < 2e-3
    assert set(recon.reconstruct(scan, method, **settings).chosen) == {"strength", "delta"}
    with pytest.raises(recon.InputError, match='tv does not take penalty="fair"'):
        recon.reconstruct(scan, "tv", penalty="fair")


def test_a_new_format_is_read_and_its_files_are_known(tmp_path, monkeypatch):
    def read_toy(path, options):
        with reading(path.with_suffix(".rays")):
            rays = np.loadtxt(path.with_suffix(".rays"))
        facts = {"pixel_size": 1.0, "center": 15.5}
        return RawScan("Toy", rays, default_angles="0:180", kind="line-integrals", facts=facts)

    toy = Format(name="Toy", recognise=lambda path, head: head == b"TOY", read_scan=read_toy)
    monkeypatch.setattr("recon.io.formats.FORMATS", [*FORMATS, toy])
    (tmp_path / "s.toy").write_text("TOY")
    np.savetxt(tmp_path / "s.rays", PHANTOM.project(GEOMETRY)[:, 0])
    result = recon.reconstruct(recon.read(tmp_path / "s.toy", views="::2"))
    assert relative_error(result.volume, PHANTOM.render(result.grid)) < 0.08
    assert [Path(name).name for name in result.source["all_files"]] == ["s.toy", "s.rays"]


def test_a_new_option_is_a_keyword_a_flag_a_config_key_and_a_stored_setting(tmp_path, monkeypatch):
    from cyclopts import App

    monkeypatch.setattr(table, "OPTIONS", table.OPTIONS.copy())

    @table.declare("cleaning", "Cleaning")
    class ToyOptions(TypedDict, total=False):
        gain: Annotated[Positive, table.Option("Multiplies each line integral.")]

    monkeypatch.setitem(STEPS, "gain", lambda values, scan, options: values * options.gain)
    scan = recon.Scan(PHANTOM.project(GEOMETRY), GEOMETRY)
    plain, doubled = (recon.reconstruct(scan, "fbp", gain=gain) for gain in (None, 2))
    np.testing.assert_array_equal(doubled.volume, 2 * plain.volume)
    doubled.save(tmp_path / "v.h5")
    again = recon.reconstruct(scan, **recon.read_volume(tmp_path / "v.h5").settings)
    np.testing.assert_array_equal(again.volume, doubled.volume)
    with pytest.raises(recon.InputError, match="`gain` must be greater than 0"):
        recon.reconstruct(scan, gain=-1)

    gains, app = [], App(result_action="return_value")

    @app.default
    @command_line.takes("cleaning", "config")
    def command(*, options):
        gains.append(options.gain)

    (tmp_path / "c.toml").write_text("gain = 4")
    app(["--gain", "3"])
    app(["--config", str(tmp_path / "c.toml")])
    assert gains == [3, 4]
