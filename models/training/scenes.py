"""Makes endless training scenes from a few thousand labelled pictures.

Photos show one large, level fish. On a deck it is small, at any angle and among people and gear,
so most scenes are collages. Scraps without fish are pasted in the same way, or the head would
learn that a pasted edge means fish.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from .camera import degrade, relight
from .canvas import UNSURE, Canvas, Layer, Pose, share_covered, warp
from .chance import Chance
from .drawn import blot, draw_shape, drawn_background
from .pictures import Image, as_image
from .samples import Sample, Thing


class Scenes:
    def __init__(self, samples: Sequence[Sample], seed: int) -> None:
        self._chance = Chance(seed)
        self._labelled = [sample for sample in samples if sample.things]
        self._empty = [sample for sample in samples if not sample.things]
        things = [(sample, thing) for sample in samples for thing in sample.things]
        # Out of its surroundings, a thing of a few pixels is only a smudge.
        self._detailed = [pair for pair in things if pair[1].length_px >= 64] or things
        self._masked = [pair for pair in things if pair[1].mask is not None]

    def make(self, width: int, height: int) -> Canvas:
        chance = self._chance
        kind = chance.choices(["photo", "collage", "empty"], [34, 33, 33])[0]
        canvas = Canvas(self._background(width, height))
        if kind == "photo":
            self._add_photo(canvas)
        else:
            for _ in range(chance.choice([0, 0, 1, 1, 2, 4])):
                self._scatter(canvas, self._scrap(), chance.scale(25, 220))
        if kind == "collage":
            count = chance.choice([1, 1, 2, 3, 4, 6, 10])
            length_px = chance.scale(36, 260 / count**0.4)
            for _ in range(count):
                self._scatter(canvas, self._cut_out(), length_px * chance.scale(0.7, 1.4))
        canvas.image = degrade(chance, canvas.image)
        return canvas

    def _background(self, width: int, height: int) -> Image:
        chance = self._chance
        if not self._empty or chance.happens(0.2):
            return drawn_background(chance, width, height)
        image = chance.choice(self._empty).image()
        rows, columns = image.shape[:2]
        zoom = chance.scale(1, 4) if chance.happens(0.6) else chance.scale(0.75, 1.1)
        reach = max(0.0, 0.5 - 0.5 / zoom)
        anchor = (
            columns * (0.5 + chance.uniform(-reach, reach)),
            rows * (0.5 + chance.uniform(-reach, reach)),
        )
        pose = self._pose(anchor, (width / 2, height / 2), zoom * max(width / columns, height / rows), 0.45)
        return warp(image, pose.matrix(), (width, height), cv2.BORDER_REFLECT)

    def _add_photo(self, canvas: Canvas) -> None:
        chance = self._chance
        sample = chance.choice(self._labelled)
        image, thing = sample.image(), chance.choice(sample.things)
        (rows, columns), (height, width) = image.shape[:2], canvas.image.shape[:2]
        scale = (width / columns * height / rows) ** 0.5 * chance.choice([1, 1, chance.scale(0.4, 1.2)])
        anchor = (columns / 2, rows / 2)
        if thing.length_px * scale < 50 and chance.happens(0.7):
            scale = min(3, chance.scale(24, 100) / thing.length_px)
            anchor = (float(thing.box[0]), float(thing.box[1]))
        if chance.happens(0.5):
            canvas.image[:] = image[0, 0]
        at = (width * chance.gauss(0.5, 0.08), height * chance.gauss(0.5, 0.08))
        canvas.paste(
            Layer(image, sample.things), self._pose(anchor, at, scale * chance.scale(0.85, 1.1), 0.3)
        )

    def _cut_out(self) -> Layer:
        """One thing, along its own edge where that is known, or with some of its surroundings."""
        chance = self._chance
        if self._masked and chance.happens(0.65):
            sample, thing = chance.choice(self._masked)
            layer = crop(sample, thing, 0)
            mask = cv2.resize(np.asarray(thing.mask), layer.image.shape[1::-1])
            # A steeper edge, drawn slightly inwards, leaves no halo of the old background.
            layer = Layer(layer.image, [layer.things[0]], as_image(cv2.addWeighted(mask, 2, mask, 0, -255)))
        else:
            margin = chance.choice([0, 0.1, 0.4])
            layer = crop(*chance.choice(self._detailed), margin)
            if margin and chance.happens(0.6):
                layer = replace(layer, alpha=self._soft_edge(layer.image))
        return replace(layer, image=relight(chance, layer.image)) if chance.happens(0.5) else layer

    def _scrap(self) -> Layer:
        chance = self._chance
        image = self._background(128, chance.randint(36, 110))
        if chance.happens(0.2):
            # Foam and glare
            image = as_image(cv2.add(image, np.full_like(image, chance.randint(60, 180))))
        height, width = image.shape[:2]
        alpha = np.zeros((height, width), np.uint8)
        match chance.choice(["square", "soft", "oval", "blot", "blot", "shapes"]):
            case "square":
                return Layer(image)
            case "soft":
                return Layer(image, alpha=self._soft_edge(image))
            case "oval":
                cv2.ellipse(alpha, ((width / 2, height / 2), (width, height), 0), 255, cv2.FILLED)
            case "blot":
                alpha = blot(chance, width, height)
            case _:
                for _ in range(4):
                    draw_shape(chance, alpha)
                alpha[alpha > 0] = 255
        return Layer(image, alpha=alpha)

    def _soft_edge(self, image: Image) -> Image:
        fade = self._chance.uniform(0.1, 0.35)
        down, across = (np.minimum((1 - abs(np.linspace(-1, 1, side))) / fade, 1) for side in image.shape[:2])
        return as_image(np.outer(down, across * 255))

    def _scatter(self, canvas: Canvas, layer: Layer, length_px: float) -> None:
        chance = self._chance
        (rows, columns), (height, width) = layer.image.shape[:2], canvas.image.shape[:2]
        at = (width * chance.uniform(0.08, 0.92), height * chance.uniform(0.1, 0.9))
        scale = min(2.5, length_px / max(rows, columns))
        turned = 0.4 if layer.alpha is None else 0.65
        canvas.paste(layer, self._pose((columns / 2, rows / 2), at, scale, turned))

    def _pose(
        self, anchor: tuple[float, float], at: tuple[float, float], scale: float, turned: float
    ) -> Pose:
        chance = self._chance
        degrees = chance.uniform(0, 360) if chance.happens(turned) else chance.choice([0, chance.gauss(0, 8)])
        stretch = chance.scale(0.65, 1.5) if chance.happens(0.4) else 1
        return Pose(anchor, at, scale, degrees, stretch, chance.happens(0.5))


def crop(sample: Sample, thing: Thing, margin: float) -> Layer:
    """The part of a picture around a thing, which comes first among the layer's things."""
    image, box = sample.image(), thing.box
    spare = (box[2:] - box[:2]) * margin
    start, end = np.floor(np.maximum(box[:2] - spare, 0)), np.ceil(box[2:] + spare)
    region = np.concatenate([start, end])
    things = [Thing(thing.class_index, thing.outline - start)]
    for other in sample.things:
        if other is not thing and (share := share_covered(other.box, region)) > 0.2:
            outline = np.clip(other.outline, start, end) - start
            things.append(Thing(other.class_index if share > 0.7 else UNSURE, outline))
    return Layer(image[int(start[1]) : int(end[1]), int(start[0]) : int(end[0])], things)
