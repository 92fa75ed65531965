"""A system matrix as a differentiable PyTorch operator. Nothing else imports this module."""

from typing import Any

from recon.errors import InputError
from recon.projector.matrix import SystemMatrix

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'recon.torch needs PyTorch. Run pip install ".[torch]" in a clone.', name="torch"
    ) from error

__all__ = ["Projector"]


class Projector(torch.nn.Module):
    """Takes tensors (..., *matrix.image_shape) to (..., *matrix.data_shape), and `adjoint` back.

    They are float32 or float64. The work is done on the CPU, whatever their device.
    """

    def __init__(self, matrix: SystemMatrix) -> None:
        super().__init__()
        if not isinstance(matrix, SystemMatrix):
            raise InputError("Expected a SystemMatrix. Get one from recon.system_matrix.")
        self.matrix = matrix

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return _Product.apply(images, self.matrix, False)

    def adjoint(self, data: torch.Tensor) -> torch.Tensor:
        return _Product.apply(data, self.matrix, True)


class _Product(torch.autograd.Function):
    """The gradient of each product is the other, so derivatives of any order exist."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, matrix: SystemMatrix, back: bool) -> torch.Tensor:
        ctx.matrix, ctx.back = matrix, back
        shapes = matrix.image_shape, matrix.data_shape
        given, wanted = shapes[::-1] if back else shapes
        if values.shape[-len(given) :] != given or values.dtype not in (
            torch.float32,
            torch.float64,
        ):
            raise InputError(
                f"Expected float32 or float64 with a shape that ends in {given}, not "
                f"{values.dtype} of shape {tuple(values.shape)}."
            )
        batch = values.detach().cpu().numpy().reshape(-1, *given)
        found = matrix.of_each(batch, back).reshape((*values.shape[: -len(given)], *wanted))
        return torch.from_numpy(found).to(values)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Product.apply(gradient, ctx.matrix, not ctx.back), None, None
