"""Pictures held in memory for training, with the shape of each labelled thing."""

from dataclasses import dataclass

import cv2
import numpy as np

from .pictures import Floats, Image, Picture, UsageError, as_image, decode, shrink_to

KEPT_SIDE_PX = 640
MASK_SIDE_PX = 80
# The corners of a box are seldom fish, so they should not widen the box when the picture is turned.
OCTAGON = np.array(
    [[0.3, 0], [0.7, 0], [1, 0.3], [1, 0.7], [0.7, 1], [0.3, 1], [0, 0.7], [0, 0.3]], np.float32
)


@dataclass(frozen=True)
class Thing:
    class_index: int
    outline: Floats
    """Points around it, in pixels."""
    mask: Image | None = None
    """Which parts of its box it covers, at low resolution, where that could be worked out."""

    @property
    def box(self) -> Floats:
        return np.concatenate([self.outline.min(axis=0), self.outline.max(axis=0)])

    @property
    def length_px(self) -> float:
        return float(np.ptp(self.outline, axis=0).max())


@dataclass(frozen=True)
class Sample:
    encoded: bytes
    """Compressed, so that tens of thousands fit in memory."""
    things: tuple[Thing, ...]

    def image(self) -> Image:
        image = decode(self.encoded)
        assert image is not None
        return image


def load_sample(picture: Picture, classes: list[str], *, with_masks: bool) -> Sample:
    encoded = picture.file.read_bytes()
    original = decode(encoded)
    if original is None:
        raise UsageError(f"{picture.file} is not a readable picture. Replace or remove it.")
    image = shrink_to(original, KEPT_SIDE_PX)
    if image is not original:
        encoded = cv2.imencode(".jpg", image[..., ::-1])[1].tobytes()
    things = []
    for label in picture.labels:
        corners = (np.reshape(label.box, (2, 2)) * image.shape[1::-1]).astype(np.float32)
        mask = find_mask(image, corners) if with_masks else None
        outline = OCTAGON if mask is None else hull_of(mask)
        things.append(Thing(classes.index(label.name), corners[0] + outline * np.ptp(corners, axis=0), mask))
    return Sample(encoded, tuple(things))


def find_mask(image: Image, corners: Floats) -> Image | None:
    """Separates a thing from its background with GrabCut. None unless the result is plausible."""
    size = np.ptp(corners, axis=0)
    if size.max() < MASK_SIDE_PX or size.min() < size.max() / 8:
        return None
    start = np.maximum(corners[0] - size * 0.15, 0).astype(int)
    end = np.ceil(corners[1] + size * 0.15).astype(int)
    crop = image[start[1] : end[1], start[0] : end[0]]
    small = shrink_to(crop, MASK_SIDE_PX)
    left, top, right, bottom = ((corners - start) * small.shape[1] / crop.shape[1]).round().astype(int).flat

    guess = np.full(small.shape[:2], cv2.GC_BGD, np.uint8)
    inside = guess[top:bottom, left:right]
    ys, xs = (np.linspace(-1, 1, side) for side in inside.shape)
    radii = np.hypot(ys[:, None], xs)
    inside[:] = np.select([radii < 0.25, radii < 1], [cv2.GC_FGD, cv2.GC_PR_FGD], cv2.GC_PR_BGD)
    cv2.setRNGSeed(0)
    cv2.grabCut(small, guess, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 2, cv2.GC_INIT_WITH_MASK)

    contours, _ = cv2.findContours(inside & 1, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    body = max(contours, key=cv2.contourArea)
    mask = as_image(cv2.fillPoly(np.zeros_like(inside), [body], 255))
    _, _, width, height = cv2.boundingRect(body)
    spans_box = width > 0.8 * mask.shape[1] and height > 0.7 * mask.shape[0]
    return mask if spans_box and 0.25 < mask.mean() / 255 < 0.72 else None


def hull_of(mask: Image) -> Floats:
    """The points around a mask, stretched to run from 0 to 1 as the labelled box does."""
    hull = cv2.convexHull(cv2.findNonZero(mask)).reshape(-1, 2)
    return np.asarray((hull - hull.min(axis=0)) / np.ptp(hull, axis=0), np.float32)
