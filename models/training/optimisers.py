"""Muon for a head's hidden layers, where it learns in far fewer steps than Adam, and Adam for the rest."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

MOMENTUM = 0.95
QUINTIC = (3.4445, -4.7750, 2.0315)
"""Keller Jordan's polynomial. Five rounds of it take every singular value to about 1."""


class Optimisers:
    """PyTorch's own Muon always works in bfloat16. Where that is emulated, it doubles a step's time."""

    def __init__(self, head: nn.Module, outputs: Sequence[str], weight_decay: float) -> None:
        """`outputs` names the layers that are not hidden."""
        self._weight_decay = weight_decay
        self._hidden: list[tuple[Tensor, Tensor]] = []
        others: list[Tensor] = []
        for name, parameter in head.named_parameters():
            if parameter.ndim == 2 and name.split(".")[0] not in outputs:
                self._hidden.append((parameter, torch.zeros_like(parameter)))
            else:
                others.append(parameter)
        self._adam = torch.optim.AdamW(others)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        for weights, drift in self._hidden:
            if weights.grad is not None:
                drift.lerp_(weights.grad, 1 - MOMENTUM)
                # Scaled to the size of Adam's steps, so that both can share a rate.
                stride = rate * 0.2 * math.sqrt(max(weights.shape))
                weights *= 1 - rate * self._weight_decay
                weights -= stride * orthogonalised(weights.grad.lerp(drift, MOMENTUM))


def orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    linear, cubic, quintic = QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = linear * matrix + (cubic * square + quintic * square @ square) @ matrix
    return matrix
