"""The box head. models/build/deck/head.ts lays out the same network in ONNX: change both together."""

from pathlib import Path
from typing import NamedTuple

import torch
from safetensors.torch import save
from torch import Tensor, nn
from torch.nn import functional

from ..head import Conv, per_cell, refine
from .base import CHANNELS, PATCH_PX

WIDTH = 96
KEY_WIDTH = 32
PATCHES_PER_REACH = 6
"""A patch's pull on others fades over about this many, until it learns better."""


class Prediction(NamedTuple):
    """One candidate for each patch: [pictures, patches, ...]."""

    boxes: Tensor
    scores: Tensor
    cover: Tensor
    """The logit that it shows each kind."""
    queries: Tensor
    keys: Tensor
    """A query times a key is the logit that their patches show the same subject."""
    votes: Tensor
    """Where it takes its subject's middle to be, in pixels."""


class Head(nn.Module):
    """Each patch first picks out the others of its subject, and then boxes them.

    Convolutions alone have to learn each size of subject apart, and break large or partly covered ones into
    pieces. The middle and spread of a patch's kin give a box at any size, and show which patch is central.
    """

    def __init__(self) -> None:
        super().__init__()
        self.project = Conv(CHANNELS, WIDTH)

        def chain(*dilations: int) -> nn.ModuleList:
            return nn.ModuleList(Conv(WIDTH, WIDTH, 3, dilation) for dilation in dilations)

        self.down = nn.ModuleList([chain(1), chain(1, 1), chain(1, 2)])
        self.up = nn.ModuleList([chain(1), chain(1)])
        self.query, self.key, self.value = (Conv(WIDTH, KEY_WIDTH) for _ in range(3))
        self.reach = Conv(WIDTH, 6)
        self.group, self.last = Conv(KEY_WIDTH + 6, WIDTH), chain(1)
        self.box, self.score = Conv(WIDTH, 4), Conv(WIDTH, 2)
        # Learning which patches show what keeps the features about things, not about pasted edges.
        self.cover = Conv(WIDTH, 2)
        for layer in (self.box, self.reach):
            nn.init.zeros_(layer.weight)
        nn.init.constant_(self.score.bias, -4)
        nn.init.constant_(self.reach.bias[4:], 1)

    def forward(self, features: Tensor) -> Prediction:
        """`features` are standardised, and [pictures, channels, rows, columns]."""
        levels = [refine(self.project(features), self.down[0])]
        for layers in self.down[1:]:
            levels.append(refine(functional.avg_pool2d(levels[-1], 3, 2, 1), layers))
        trunk = levels.pop()
        for level, layers in zip(reversed(levels), reversed(self.up), strict=True):
            trunk = refine(level + functional.interpolate(trunk, level.shape[2:]), layers)

        rows, columns = features.shape[2:]
        cells = torch.cartesian_prod(torch.arange(rows), torch.arange(columns)).flip(1)
        places = cells + 0.5
        # From each patch to each column, and to each row.
        steps = [torch.arange(side) - cells[:, axis, None] for axis, side in enumerate((columns, rows))]
        shifts, sharpness, strictness = per_cell(self.reach(trunk)).chunk(3, -1)
        # Each patch votes for its subject's middle. It pulls those near there, and those that vote alike.
        votes = (cells + shifts * PATCHES_PER_REACH).clamp(min=0).minimum(cells[-1])
        aways = [torch.arange(side) - votes[..., axis, None] for axis, side in enumerate((columns, rows))]
        pulls = [
            0.5 - (away / PATCHES_PER_REACH).square() * fading[..., axis, None].exp()
            for fading in (sharpness, strictness)
            for axis, away in enumerate(aways)
        ]
        # With each patch's column and row marked, one product adds the pulls, and another sums along them.
        marks = (torch.cat(steps, 1) == 0).float().expand(len(features), -1, -1)
        queries = torch.cat([per_cell(self.query(trunk)) * KEY_WIDTH**-0.5, *pulls], 2)
        keys = torch.cat([per_cell(self.key(trunk)), marks, *((1 - away.abs()).relu() for away in aways)], 2)
        with torch.no_grad():
            # Cut off, or thousands of faint and distant patches would outweigh a small subject.
            kin = functional.hardsigmoid((queries * 1.5) @ keys.mT, inplace=True)
            profiles = (kin @ marks).float().tensor_split([columns], 2)
            mass = profiles[0].sum(2, keepdim=True) + 0.1
            offsets, squares = (
                torch.stack(
                    [(one * step**power).sum(2) for one, step in zip(profiles, steps, strict=True)], 2
                )
                / mass
                for power in (1, 2)
            )
            spreads = ((squares - offsets**2).relu() + 0.25).sqrt()
            shape = [
                (offsets / spreads).abs(),
                spreads.log(),
                (mass / spreads.prod(2, True)).log(),
                mass.log() / 2,
            ]

        pooled = kin @ per_cell(self.value(trunk)) / mass
        group = torch.cat([pooled, *shape], 2).view(len(features), rows, columns, -1).permute(0, 3, 1, 2)
        trunk = refine(trunk + self.group(group), self.last)
        nudges, log_sizes = per_cell(self.box(trunk)).chunk(2, -1)
        middles, halves = places + offsets + nudges * spreads, 2 * spreads * log_sizes.clamp(max=3).exp()
        boxes = torch.cat([middles - halves, middles + halves], -1) * PATCH_PX
        voted = (places + shifts * PATCHES_PER_REACH) * PATCH_PX
        return Prediction(
            boxes, per_cell(self.score(trunk)), per_cell(self.cover(levels[0])), queries, keys, voted
        )

    def save(self, file: Path, spread: Tensor) -> None:
        """Folds the standardising into the first layer, and leaves out what only training needs."""
        weights = {name: value for name, value in self.state_dict().items() if not name.startswith("cover.")}
        weights["project.weight"] = weights["project.weight"] / spread[1]
        weights["project.bias"] = weights["project.bias"] - weights["project.weight"] @ spread[0]
        file.write_bytes(save({name: value.half() for name, value in weights.items()}))
