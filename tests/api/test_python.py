"""What a Python user meets: signatures, help, types, printing, errors and operators."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import linalg

import phantoms
import recon
from recon.errors import in_python
from recon.options import options_of
from recon.pipeline.planning.request import JOB_OPTIONS
from tests.support import lopsided, make_cone, make_geometry

ROOT = Path(__file__).parents[2]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (recon, recon.bregman, phantoms)
    for name in module.__all__
}
GEOMETRY = make_geometry("parallel", 16, 40)
SCAN = recon.Scan(lopsided(7).project(GEOMETRY), GEOMETRY)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_its_parameters(name):
    thing = PUBLIC[name]
    assert vars(thing).get("__doc__", thing.__doc__)
    if inspect.isclass(thing) and (issubclass(thing, Exception) or thing is recon.SystemMatrix):
        return
    # A class may leave some to its base, and the library's algorithms share four.
    text = " ".join(str(one.__doc__) for one in getattr(thing, "__mro__", [thing]))
    text += {"recon.bregman": recon.bregman.__doc__, "phantoms": phantoms.Ellipsoid.__doc__}.get(
        name.rpartition(".")[0], recon.Result.__doc__ * (thing is recon.Solution)
    )
    parameters = inspect.signature(thing).parameters.values()
    named = [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name[0] != "_"]
    assert [word for word in named if not re.search(rf"(\b|_){word}\b", text, re.I)] == []


def test_the_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    runner, names = doctest.DocTestRunner(), {"np": np, "recon": recon, "phantoms": phantoms}
    with_examples = set()
    for name, thing in PUBLIC.items():
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, name, None, 0)
        with_examples |= {name} if runner.run(example).attempted else set()
    assert runner.failures == 0
    assert with_examples >= {f"recon.{n}" for n in ("read_scan", "reconstruct", "solve", "Scan")}


@pytest.mark.parametrize(
    ("function", "stages"),
    [
        ("read", ["reading"]),
        ("read_scan", ["reading"]),
        ("reconstruct", JOB_OPTIONS),
        ("solve", ["solver"]),
    ],
)
def test_help_shows_every_option(function, stages):
    function = getattr(recon, function)
    page = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert options_of(*stages).keys() <= inspect.signature(function).parameters.keys()
    assert all(re.search(rf"^ +{name}\b", page, re.M) for name in options_of(*stages))
    assert not re.search(r" --[a-z]", page)


def test_mypy_catches_slips_in_a_users_script(tmp_path):
    (tmp_path / "script.py").write_text("""import numpy as np, recon
scan = recon.read_scan("s.h5", rows=slice(2, 4), flat=np.ones(3), pixel_size="6.5um", angles=[0, 1])
recon.reconstruct(scan, "sirt", iterations=5, lower=0, upper="0.2/cm", dtype=np.float64).volume
recon.reconstruct(scan, iteratons=5)
recon.read("s.h5", centre=3)
recon.reconstruct(scan, iterations="five")
recon.read_volume("v.h5").volumes
recon.reconstrut(scan)
""")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"script.py:(\d): error", said) == list("45678"), said


def test_records_print_in_a_few_lines():
    result = recon.reconstruct(SCAN, "sirt", iterations=2)
    solution = recon.solve(recon.system_matrix(SCAN), SCAN.projections[:][:, 0], "cgls")
    for thing in (SCAN, result, solution, GEOMETRY, make_cone(9, 2000), recon.system_matrix(SCAN)):
        assert len(repr(thing)) < 250
        assert "object at" not in repr(thing)
    assert "40 views x 1 row x 16 columns of line-integrals" in repr(SCAN)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"centre": 3}, r"^Unknown option 'centre'. Did you mean 'center'\?$"),
        ({"voxelsize": 3}, r"^Unknown option 'voxelsize'. Did you mean 'voxel_size'\?$"),
        ({"method": "sirtt"}, r"^Unknown method 'sirtt'. Did you mean 'sirt'\?$"),
        ({"rows": "1:2"}, "`rows` is for reading a scan"),
        ({"voxel_size": -1}, "`voxel_size` must be greater than 0"),
        ({"method": "fbp", "fit_width": 2}, "fbp does not take `fit_width`"),
        ({"method": "sirt", "step": 3}, "step=3 is unsafe"),
        ({"penalty": "none", "strength": 1}, 'Leave out penalty="none"'),
    ],
)
def test_an_error_names_the_argument(options, words):
    with pytest.raises(recon.InputError, match=words):
        recon.reconstruct(SCAN, **options)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Use --bin 2, a smaller --size, --no-pad or --memory.",
         "Use bin=2, a smaller `size`, pad=False or `memory`."),
        ("Give --angles 0:180 (--flat).", 'Give angles="0:180" (`flat`).'),
        ("Give --support too, or --support auto.", 'Give `support` too, or support="auto".'),
        ("a--size and --size.h5 and /x/--size exist", "a--size and --size.h5 and /x/--size exist"),
    ],
)  # fmt: skip
def test_flags_become_arguments_and_file_names_stay(written, read):
    assert in_python(written) == read


@pytest.mark.parametrize(("said", "last"), [(True, 1), (np.True_, 1), (1, 4), ("a", 4), (None, 4)])
def test_only_true_stops_a_run(said, last):
    matrix, settings = recon.system_matrix(SCAN), {"iterations": 4, "callback": lambda now: said}
    assert recon.reconstruct(SCAN, "sirt", **settings).iterations == [last]
    assert recon.solve(matrix, np.ones(matrix.shape[0]), "sirt", **settings).iterations == [last]


@pytest.mark.parametrize("geometry", [GEOMETRY, make_cone(6, 12, rows=4)], ids=["parallel", "cone"])
def test_a_system_matrix_behaves_like_its_stored_twin(geometry):
    matrix, random = recon.system_matrix(geometry), np.random.default_rng(0)
    twin = matrix.tocsr(float)
    x, y = random.random((matrix.shape[1], 3)), random.random((matrix.shape[0], 3))
    pairs = [
        (matrix @ x, twin @ x),
        (matrix @ x[:, 0], twin @ x[:, 0]),
        (matrix.T @ y, twin.T @ y),
        (y.T @ matrix, y.T @ twin),
        (matrix.T.T @ x, twin @ x),
        ((matrix.T @ matrix) @ x, twin.T @ (twin @ x)),
        (matrix.T.tocsr(float).toarray(), twin.T.toarray()),
        (
            matrix.T @ y[:, 0].reshape(matrix.data_shape),
            (twin.T @ y[:, 0]).reshape(matrix.image_shape),
        ),
        *(
            (
                solver(matrix, y[:, 0], 1.0, 0, 0, 1e8, 5)[0],
                solver(twin, y[:, 0], 1.0, 0, 0, 1e8, 5)[0],
            )
            for solver in (linalg.lsqr, linalg.lsmr)
        ),
        (
            linalg.cg(matrix.T @ matrix, x[:, 0], maxiter=4)[0],
            linalg.cg(twin.T @ twin, x[:, 0], maxiter=4)[0],
        ),
    ]
    for found, wanted in pairs:
        assert found.shape == wanted.shape
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-8)
    assert linalg.svds(matrix, 1)[1] == pytest.approx(linalg.svds(twin, 1)[1], rel=1e-4)
