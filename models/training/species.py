"""Teaches a head to tell species apart.

Colour and pattern are what set species apart, and the scenes that teach it to find fish scramble both.
So species are learnt afterwards, from the pictures as they are.
"""

from collections.abc import Iterator, Sequence

import cv2
import torch
from torch import Tensor
from torch.nn import functional

from .base import BaseNetwork
from .head import PITCH_PX, Head
from .pictures import as_image
from .samples import Sample

FRAME_PX = 300
MOST_VIEWS = 4000
STEPS = 1500
BATCH = 128
LEARNING_RATE = 2e-2
# The cell that finds a fish may be any near its middle. These are shares of its width and height.
PLACES = [(0.5, 0.5), (0.35, 0.5), (0.65, 0.5), (0.5, 0.35), (0.5, 0.65)]


def fit_species(head: Head, base: BaseNetwork, samples: Sequence[Sample]) -> None:
    if head.species is None:
        return
    views = [(sample, mirrored) for sample in samples if sample.things for mirrored in (False, True)]
    chosen = [views[index] for index in torch.randperm(len(views))[:MOST_VIEWS].tolist()]
    cells = [cell for sample, mirrored in chosen for cell in cells_of(base, sample, mirrored)]
    features = torch.stack([feature for feature, _ in cells])
    classes = torch.tensor([class_index for _, class_index in cells])

    middle, coarse = head.species["middle"], head.species["coarse"]
    optimiser = torch.optim.AdamW(head.species.parameters(), weight_decay=0.05)
    for step in range(STEPS):
        batch = torch.randint(len(cells), (BATCH,))
        maps = torch.split(features[batch].float()[..., None, None], [576, 1280], 1)
        logits = (middle(maps[0]) + coarse(maps[1])).flatten(1)
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - step / STEPS)
        optimiser.zero_grad()
        torch.autograd.backward(functional.cross_entropy(logits, classes[batch]))
        optimiser.step()


def cells_of(base: BaseNetwork, sample: Sample, mirrored: bool) -> Iterator[tuple[Tensor, int]]:
    """What the species layers see near the middle of each thing, with its class."""
    image = sample.image()
    scale = FRAME_PX / max(image.shape[:2])
    image = as_image(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
    _, middle, coarse = base.features(as_image(cv2.flip(image, 1)) if mirrored else image)
    rows, columns = middle.shape[:2]
    upper, lower = (one.float().permute(2, 0, 1)[None] for one in (middle, coarse))
    merged = torch.cat([upper, functional.interpolate(lower, (rows, columns))], 1)
    pooled = functional.avg_pool2d(merged, 3, stride=1, padding=1)[0]
    for thing in sample.things:
        if thing.class_index < 0:
            continue
        left, top, right, bottom = (float(edge) * scale for edge in thing.box)
        for across, down in PLACES:
            x, y = left + across * (right - left), top + down * (bottom - top)
            column = min(columns - 1, max(0, int((image.shape[1] - x if mirrored else x) / PITCH_PX)))
            yield pooled[:, min(rows - 1, max(0, int(y / PITCH_PX))), column].half(), thing.class_index
