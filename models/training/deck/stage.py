"""Lays pictures over each other, and keeps track of who can still be seen where."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from ..canvas import Pose, bounds, warp
from ..chance import Chance
from ..pictures import Floats, Image, as_image
from .photos import PERSON, Subject

NOBODY = 255
LEAST_LENGTH_PX = 13
# Of a person, an arm at the picture's edge will do. Of a fish, there must be enough to tell it from a sleeve.
LEAST_SHARE = (0.22, 0.4)
ENOUGH_PERSON_PX = 1800
OVAL = as_image(cv2.ellipse(np.zeros((48, 48), np.uint8), ((23.5, 23.5), (50, 50), 0), 255, cv2.FILLED))


@dataclass(frozen=True)
class Layer:
    image: Image
    subjects: Sequence[Subject] = ()
    alpha: Image | None = None

    @property
    def middle(self) -> tuple[float, float]:
        return self.image.shape[1] / 2, self.image.shape[0] / 2


@dataclass(frozen=True)
class Placed:
    subject: Subject
    """With the box that it would have if nothing hid it."""
    area_px: float


class Stage:
    def __init__(self, background: Image) -> None:
        self.image = background
        self.height, self.width = background.shape[:2]
        self.owners: NDArray[np.uint8] = np.full((self.height, self.width), NOBODY, np.uint8)
        """For each pixel, the index in `placed` of the subject that shows there."""
        self.placed: list[Placed] = []

    def paste(self, layer: Layer, pose: Pose, shadow: Chance | None = None) -> None:
        matrix = pose.matrix()
        rows, columns = layer.image.shape[:2]
        corners = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]], np.float32)
        margin = np.array([-12, -12, 12, 12], np.float32)
        left, top, right, bottom = self._clip(bounds(corners, matrix) + margin).round().astype(int)
        if min(right - left, bottom - top) < 1:
            return
        region, size = np.s_[top:bottom, left:right], (right - left, bottom - top)
        into_region = matrix - np.array([[0, 0, left], [0, 0, top]], np.float32)
        alpha = np.full((rows, columns), 255, np.uint8) if layer.alpha is None else layer.alpha
        weight = warp(alpha, into_region, size, cv2.BORDER_CONSTANT).astype(np.float32) / np.float32(255)
        below = self.image[region]
        if shadow:
            below[:] = below * (1 - shadow_of(shadow, weight))[..., None]
        pixels = warp(layer.image, into_region, size, cv2.BORDER_REPLICATE)
        below[:] = cv2.blendLinear(pixels, below, weight, 1 - weight)
        self.owners[region][weight > 0.5] = NOBODY
        # A fish in someone's hands, and a small person before a large one, lie on top.
        for subject in sorted(layer.subjects, key=lambda one: (one.sure, one.kind, -one.length_px)):
            self._place(subject, matrix)

    def _place(self, subject: Subject, matrix: Floats) -> None:
        mask = OVAL if subject.mask is None else subject.mask
        size = subject.box[2:] - subject.box[:2]
        contour = max(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0], key=len)[:, 0]
        # Stretched to fill the labelled box, as thin fins and feet are often lost from a mask.
        outline = subject.box[:2] + (contour - contour.min(0)) / np.maximum(np.ptp(contour, axis=0), 1) * size
        moved = (outline @ matrix[:, :2].T + matrix[:, 2]).astype(np.float32)
        if len(self.placed) < NOBODY:
            cv2.fillPoly(self.owners, [moved.round().astype(np.int32)], len(self.placed))
            box = np.concatenate([moved.min(0), moved.max(0)])
            self.placed.append(Placed(replace(subject, box=box), max(1, cv2.contourArea(moved))))

    def subjects(self) -> list[Subject | None]:
        """What became of each of `placed`. None for one that is out of sight."""
        areas = np.bincount(self.owners.ravel(), minlength=NOBODY)
        return [self._as_seen(index, int(areas[index])) for index in range(len(self.placed))]

    def _as_seen(self, index: int, area_px: int) -> Subject | None:
        subject, whole_px = self.placed[index].subject, self.placed[index].area_px
        if area_px < 12:
            return None
        x, y, width, height = cv2.boundingRect((self.owners == index).view(np.uint8))
        seen = np.array([x, y, x + width, y + height], np.float32)
        is_cut_off = bool((self._clip(subject.box) != subject.box).any())
        is_clear = area_px >= whole_px * LEAST_SHARE[subject.kind] or (
            subject.kind == PERSON and area_px >= max(ENOUGH_PERSON_PX, whole_px * 0.08)
        )
        sure = subject.sure and is_clear and max(width, height) >= LEAST_LENGTH_PX
        # A fish's box is that of the whole animal, so that a hand on it does not change its length.
        box = seen if subject.kind == PERSON or is_cut_off or not sure else subject.box
        return Subject(subject.kind, box, sure)

    def _clip(self, box: Floats) -> Floats:
        return np.clip(box, 0, (self.width, self.height) * 2).astype(np.float32)


def shadow_of(chance: Chance, weight: Floats) -> Floats:
    shift = np.array([[1, 0, chance.uniform(-7, 7)], [0, 1, chance.uniform(-7, 7)]], np.float32)
    cast = cv2.GaussianBlur(cv2.warpAffine(weight, shift, weight.shape[::-1]), (7, 7), chance.scale(0.5, 4))
    return np.asarray(cast * chance.uniform(0.15, 0.7), np.float32)
