"""How wrong a prediction is."""

import torch
from torch import Tensor
from torch.nn import functional

from .canvas import UNSURE
from .head import PITCH_PX, Prediction

NOTHING = -2
"""The class of the rows that pad a scene's boxes to the length of its batch."""
# A camera offers thousands of empty frames for each one with a fish, and a fish is seen many times.
FALSE_ALARM_COST = 2


def scene_losses(prediction: Prediction, boxes: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    """Each scene's whole loss, and the part of it that comes from false alarms.

    The cells near a thing's middle learn its box, and a score equal to that box's overlap with the
    truth, so that the best box ranks first. A ring around them learns the box alone.
    """
    middles, sizes = (boxes[..., :2] + boxes[..., 2:]) / 2, boxes[..., 2:] - boxes[..., :2]
    reach = (sizes * 0.22).clamp(PITCH_PX * 0.7, PITCH_PX * 2.2)
    distances = ((prediction.centres[None, :, None] - middles[:, None]).abs() / reach[:, None]).amax(-1)
    distance, nearest = distances.masked_fill((classes == NOTHING)[:, None], torch.inf).min(-1)
    class_of_cell = classes.gather(1, nearest)
    near, background = (distance <= 1.5) & (class_of_cell != UNSURE), distance > 1.5
    core = near & (distance <= 1)

    # Without this, a large thing would count for as many small ones as it has cells.
    cell_counts = torch.zeros(classes.shape).scatter_add(1, nearest, core.float()).gather(1, nearest)
    weight = (4 / cell_counts.clamp(min=1)).sqrt()

    overlap, generalised = overlaps(prediction.boxes, boxes.gather(1, nearest[..., None].expand(-1, -1, 4)))
    target = overlap.detach() * core
    surprise = functional.binary_cross_entropy_with_logits(prediction.presence, target, reduction="none")
    focal = surprise * (prediction.presence.sigmoid() - target).abs() ** 1.5
    false_alarms = FALSE_ALARM_COST * focal * background
    found = focal * core + (1 - generalised) * (0.3 * near + 0.7 * core)
    return (found * weight + false_alarms).sum(1), false_alarms.detach().sum(1)


def overlaps(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Intersection over union, plain and generalised."""
    inner = area(
        torch.maximum(first[..., :2], second[..., :2]), torch.minimum(first[..., 2:], second[..., 2:])
    )
    outer = area(
        torch.minimum(first[..., :2], second[..., :2]), torch.maximum(first[..., 2:], second[..., 2:])
    )
    union = area(first[..., :2], first[..., 2:]) + area(second[..., :2], second[..., 2:]) - inner + 1e-3
    return inner / union, inner / union - (outer - union) / (outer + 1e-3)


def area(start: Tensor, end: Tensor) -> Tensor:
    width, height = (end - start).clamp(min=0).unbind(-1)
    return width * height
