import numpy as np
import pytest

import recon
from tests.support import make_cone, make_geometry, refused

torch = pytest.importorskip("torch")

from recon.torch import Projector  # noqa: E402

pytestmark = pytest.mark.xdist_group("torch")  # It is slow to import.
CAMERA = recon.ParallelBeam(np.arange(5) * 72, 5, pixel_size=4, center=2, radii=30)
MATRICES = {
    "parallel": lambda: recon.system_matrix(make_geometry("parallel", 6, 5)),
    "fourier": lambda: recon.system_matrix(make_geometry("parallel", 6, 5), model="fourier"),
    "fan": lambda: recon.system_matrix(make_geometry("fan", 6, 5), model="length"),
    "cone": lambda: recon.system_matrix(make_cone(4, 5, rows=3)),
    "vectors": lambda: recon.system_matrix(
        recon.VectorBeam.from_vectors(
            [(x, 1, 30, 0, 0, -9, 1, 0, 0, 0, 1, 0) for x in (-9, 2, 7)], 3, 4, geometry="cone"
        )
    ),
    "spect": lambda: recon.system_matrix(
        recon.Scan(np.ones((5, 2, 5)), CAMERA, kind="emission"),
        attenuation=np.full((2, 5, 5), 0.02),
        blur=(0.02, 2),
    ),
}


def random(*shape, dtype=torch.float64):
    return torch.rand(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("name", MATRICES)
def test_both_products_pass_gradcheck(name):
    operator = Projector(matrix := MATRICES[name]())
    for product, shape in (operator, matrix.image_shape), (operator.adjoint, matrix.data_shape):
        values = random(2, *shape).requires_grad_()
        assert torch.autograd.gradcheck(product, values, fast_mode=True)
        assert torch.autograd.gradgradcheck(product, values, fast_mode=True)


@pytest.mark.parametrize("name", ["parallel", "cone"])
@pytest.mark.parametrize("batch", [(), (0,), (3, 2), (35,)])
def test_a_batch_is_the_stored_matrix_on_each_member(name, batch):
    matrix = MATRICES[name]()
    images = random(*batch, *matrix.image_shape[::-1], dtype=torch.float32)
    images = images.transpose(len(batch), -1)  # Not contiguous
    found = Projector(matrix)(images)
    assert (found.shape, found.dtype) == ((*batch, *matrix.data_shape), torch.float32)
    wanted = images.numpy().reshape(-1, matrix.shape[1]) @ matrix.tocsr(float).T
    np.testing.assert_allclose(found.numpy().reshape(wanted.shape), wanted, rtol=1e-4, atol=1e-6)


def test_a_wrong_tensor_or_matrix_is_refused():
    operator = Projector(MATRICES["parallel"]())
    for wrong in torch.zeros(6, 5), torch.zeros(6, 6, dtype=torch.int64), torch.zeros(36):
        with refused(r"a shape that ends in \(6, 6\)"):
            operator(wrong)
    with refused("recon.system_matrix"):
        Projector(np.eye(3))
