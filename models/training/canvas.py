"""Lays pictures over each other, and keeps track of the things in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from .pictures import Floats, Image, as_image
from .samples import Thing

UNSURE = -1
"""The class of a thing too small or too cut off to be taught as either present or absent."""
MIN_SIDE_PX = 14
MIN_VISIBLE = 0.4


@dataclass(frozen=True)
class Layer:
    image: Image
    things: Sequence[Thing] = ()
    alpha: Image | None = None


@dataclass(frozen=True)
class Pose:
    """Puts the point `anchor` of a layer at the point `at` of the canvas."""

    anchor: tuple[float, float]
    at: tuple[float, float]
    scale: float
    degrees: float = 0
    stretch: float = 1
    mirrored: bool = False

    def matrix(self) -> Floats:
        turn = cv2.getRotationMatrix2D((0, 0), self.degrees, self.scale)[:, :2]
        linear = turn * (-1 if self.mirrored else 1, self.stretch)
        return np.column_stack([linear, self.at - linear @ self.anchor]).astype(np.float32)


class Canvas:
    def __init__(self, background: Image) -> None:
        self.image = background
        self.boxes: list[Floats] = []
        self.classes: list[int] = []

    def paste(self, layer: Layer, pose: Pose) -> None:
        """Does nothing if the layer would hide much of a thing that is already there."""
        matrix = pose.matrix()
        height, width = layer.image.shape[:2]
        corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
        region = self._clip(bounds(corners, matrix)).round()
        if min(region[2:] - region[:2]) < 1 or any(share_covered(box, region) > 0.55 for box in self.boxes):
            return
        left, top, right, bottom = region.astype(int)
        alpha = np.full((height, width), 255, np.uint8) if layer.alpha is None else layer.alpha
        into_region = matrix - np.array([[0, 0, left], [0, 0, top]], np.float32)
        size = (right - left, bottom - top)
        pixels = warp(layer.image, into_region, size, cv2.BORDER_REPLICATE)
        weight = warp(alpha, into_region, size, cv2.BORDER_CONSTANT) / np.float32(255)
        below = self.image[top:bottom, left:right]
        below[:] = cv2.blendLinear(pixels, below, weight, 1 - weight)
        for thing in layer.things:
            self._note(thing.class_index, bounds(thing.outline, matrix))

    def _note(self, class_index: int, whole: Floats) -> None:
        box = self._clip(whole)
        size = box[2:] - box[:2]
        if size.min() >= 1:
            clear = size.max() >= MIN_SIDE_PX and share_covered(whole, box) >= MIN_VISIBLE
            self.boxes.append(box)
            self.classes.append(class_index if clear else UNSURE)

    def _clip(self, box: Floats) -> Floats:
        return np.clip(box, 0, self.image.shape[1::-1] * 2).astype(np.float32)


def warp(image: Image, matrix: Floats, size: tuple[int, int], border: int) -> Image:
    # warpAffine does not average, so a strong reduction would alias as no video scaler does.
    while np.hypot(*matrix[:, 0]) < 0.55:
        image = as_image(cv2.resize(image, [(side + 1) // 2 for side in image.shape[1::-1]]))
        matrix = matrix * np.array([2, 2, 1], np.float32)
    return as_image(cv2.warpAffine(image, matrix, size, borderMode=border))


def bounds(points: Floats, matrix: Floats) -> Floats:
    moved = points @ matrix[:, :2].T + matrix[:, 2]
    return np.concatenate([moved.min(axis=0), moved.max(axis=0)])


def share_covered(box: Floats, cover: Floats) -> float:
    overlap = np.minimum(box[2:], cover[2:]) - np.maximum(box[:2], cover[:2])
    return float(overlap.clip(0).prod() / (box[2:] - box[:2]).prod())
