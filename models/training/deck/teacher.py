"""Has DETR label the people in sets that leave them out, where they would be taught as background."""

import json
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import torch

from ..base import PRECISION
from ..pictures import Picture

TEACHER = "facebook/detr-resnet-50"
COCO_PERSON = 1
LEAST_SCORE = 0.3
MEAN, STD = np.array([0.485, 0.456, 0.406], np.float32), np.array([0.229, 0.224, 0.225], np.float32)

Guess = tuple[float, float, float, float, float]
"""Left, top, right and bottom, in fractions of the picture, and the teacher's score."""


def people_in(pictures: Sequence[Picture], side_px: int, cache: Path) -> dict[str, list[Guess]]:
    """The teacher's guesses by file name, with each picture shown `side_px` long."""
    if not cache.exists():
        from transformers import DetrForObjectDetection

        teacher = DetrForObjectDetection.from_pretrained(TEACHER)
        teacher.to(PRECISION, memory_format=torch.channels_last)
        cache.write_text(json.dumps({one.file.name: ask(teacher, one.file, side_px) for one in pictures}))
    return {name: [tuple(one) for one in guesses] for name, guesses in json.loads(cache.read_text()).items()}


@torch.inference_mode()
def ask(teacher: torch.nn.Module, file: Path, side_px: int) -> list[list[float]]:
    image = np.asarray(cv2.imread(str(file), cv2.IMREAD_COLOR_RGB))
    # Few sizes, because PyTorch prepares its convolutions anew for each.
    size = [max(1, round(side * side_px / max(image.shape) / 32)) * 32 for side in image.shape[1::-1]]
    pixels = torch.from_numpy((cv2.resize(image, size).astype(np.float32) / 255 - MEAN) / STD)
    answer = teacher(pixel_values=pixels[None].permute(0, 3, 1, 2).to(PRECISION))
    scores = answer.logits[0].float().softmax(-1)[:, COCO_PERSON, None]
    middles, sizes = answer.pred_boxes[0].float().chunk(2, -1)
    guesses = torch.cat([middles - sizes / 2, middles + sizes / 2, scores], -1).clamp(0, 1)
    return list(guesses[scores[:, 0] > LEAST_SCORE].tolist())
