"""The detection head. models/build/head.ts lays out the same network in ONNX: change both together."""

from pathlib import Path
from typing import NamedTuple

import torch
from safetensors.torch import load_file, save
from torch import Tensor, nn
from torch.nn import functional

WIDTH = 64
PITCH_PX = 16
OFFSET_UNIT_PX = 16
SIZE_UNIT_PX = 64


class Features(NamedTuple):
    """The base network's maps. `coarse` has half the resolution of the others."""

    fine: Tensor
    middle: Tensor
    coarse: Tensor


class Prediction(NamedTuple):
    """One candidate for each cell: [pictures, cells, ...]."""

    centres: Tensor
    boxes: Tensor
    presence: Tensor


class Conv(nn.Module):
    """A convolution that keeps its kernel as a matrix, the only shape that Muon can optimise."""

    def __init__(self, inputs: int, outputs: int, side: int = 1, dilation: int = 1) -> None:
        super().__init__()
        self.side, self.dilation = side, dilation
        self.weight = nn.Parameter(torch.randn(outputs, side * side * inputs) * 0.4 / (side * inputs**0.5))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, maps: Tensor) -> Tensor:
        kernel = self.weight.view(len(self.weight), self.side, self.side, -1).permute(0, 3, 1, 2)
        padding = self.side // 2 * self.dilation
        return functional.conv2d(maps, kernel, self.bias, padding=padding, dilation=self.dilation)


class Head(nn.Module):
    def __init__(self, class_count: int) -> None:
        super().__init__()
        self.fine, self.middle, self.coarse = Conv(192, WIDTH), Conv(576, WIDTH), Conv(1280, WIDTH)
        self.context = nn.ModuleList(Conv(WIDTH, WIDTH, 3, dilation) for dilation in (1, 2))
        self.detail = nn.ModuleList(Conv(WIDTH, WIDTH, 3, dilation) for dilation in (1, 2, 1))
        self.box, self.presence = Conv(WIDTH, 4), Conv(WIDTH, 1)
        nn.init.zeros_(self.box.weight)
        nn.init.constant_(self.presence.bias, -4)
        # Species differ in ways that the narrow trunk has no reason to keep, so they are read from the base.
        self.species = (
            nn.ModuleDict({"middle": Conv(576, class_count), "coarse": Conv(1280, class_count)})
            if class_count > 1
            else None
        )

    def forward(self, features: Features) -> Prediction:
        size = features.middle.shape[2:]
        context = refine(self.coarse(features.coarse), self.context)
        merged = (
            self.fine(features.fine) + self.middle(features.middle) + functional.interpolate(context, size)
        )
        trunk = refine(merged, self.detail)

        rows, columns = torch.meshgrid(torch.arange(size[0]), torch.arange(size[1]), indexing="ij")
        centres = (torch.stack([columns, rows], -1).view(-1, 2) + 0.5) * PITCH_PX
        offsets, log_sizes = per_cell(self.box(trunk)).chunk(2, -1)
        middles = centres + offsets * OFFSET_UNIT_PX
        halves = log_sizes.clamp(max=4).exp() * (SIZE_UNIT_PX / 2)
        boxes = torch.cat([middles - halves, middles + halves], -1)
        return Prediction(centres, boxes, per_cell(self.presence(trunk))[..., 0])

    def species_logits(self, features: Features) -> Tensor | None:
        if self.species is None:
            return None
        coarse = functional.interpolate(self.species["coarse"](features.coarse), features.middle.shape[2:])
        logits = self.species["middle"](features.middle) + coarse
        return per_cell(functional.avg_pool2d(logits.float(), 3, stride=1, padding=1))

    def start_from(self, file: Path) -> None:
        """Takes over what another head knows of finding fish, but not its species."""
        weights = {name: value for name, value in load_file(file).items() if not name.startswith("species.")}
        self.load_state_dict(weights, strict=False)

    def save(self, file: Path) -> None:
        file.write_bytes(save({name: value.half() for name, value in self.state_dict().items()}))


def refine(maps: Tensor, layers: nn.Module) -> Tensor:
    maps = maps.relu()
    for layer in layers.children():
        maps = (maps + layer(maps)).relu()
    return maps


def per_cell(maps: Tensor) -> Tensor:
    return maps.float().flatten(2).transpose(1, 2)
