"""Makes training scenes as unkind as a deck, from pictures that show none.

Sizes are in the network's pixels: a 1280 px frame is shown to it 672 px wide. Whatever is done to a fish
is done to other things as often, or the head would learn the doing in place of the fish.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..camera import relight
from ..canvas import Pose, share_covered, warp
from ..chance import Chance
from ..drawn import drawn_background, stripes, turbulence
from ..pictures import Image, as_image
from .outlines import Stock
from .photos import FISH, PERSON, Photo, Subject
from .props import (
    GEAR_COLOURS,
    as_landed,
    behind_something,
    cut_out,
    dyed,
    edge_of,
    gear,
    in_oilskins,
    rope,
    wet,
)
from .stage import Layer, Stage
from .weather import weathered

FRAME_PX = 672
# How often a set's pictures are drawn. Those of `crew` are the most like a deck's, and boxed by people.
DRAWS = {"crew": 4, "nobody": 3, "fish-market": 4}

Point = tuple[float, float]


class Scenes:
    def __init__(self, stock: Stock) -> None:
        self._chance = Chance(0)
        drawn = [photo for photo in stock.photos for _ in range(DRAWS.get(photo.source, 1))]
        self._fishless = [photo for photo in drawn if photo.source in ("crew", "no-fish", "nobody")]
        self._empty = [photo for photo in self._fishless if not photo.subjects]
        self._fishy = [
            photo for photo in drawn if photo.source in ("fish-photos", "fish-market") and photo.subjects
        ]
        self._underwater = [photo for photo in drawn if photo.source == "fish-underwater"]
        masked = [(photo, one) for photo in drawn for one in photo.subjects if one.mask is not None]
        self._masked = [[pair for pair in masked if pair[1].kind == kind] for kind in (PERSON, FISH)]
        self._scraps = stock.scraps
        self._groups = [(photo, close) for photo in self._fishless if (close := neighbours_in(photo))]

    def make(self, seed: int, width: int, height: int) -> Stage:
        chance = self._chance = Chance(seed)
        stage = Stage(self._floor(width, height))
        is_whole_frame = max(width, height) == FRAME_PX
        shares = [24, 43, 9, 21, 3] if is_whole_frame else [42, 36, 20, 0, 2]
        [kind] = chance.choices(["deck", "people", "fish", "close-up", "underwater"], shares)
        match kind:
            case "deck":
                if chance.happens(0.35):
                    self._add_photo(stage, chance.choice(self._fishless))
                self._add_haul(stage)
            case "people":
                self._add_photo(stage, chance.choice(self._fishless))
                if chance.happens(0.35):
                    self._add_fish(stage, self._count(stage, 1.5))
                    self._add_clutter(stage, self._count(stage, 1.5))
            case "fish":
                self._add_fish_photos(stage)
            case "close-up":
                self._add_close_up(stage, chance.choice(self._fishy))
            case "underwater":
                self._add_close_up(stage, chance.choice(self._underwater))
        if kind == "deck" or chance.happens(0.65):
            stage.image = weathered(chance, stage.image)
        if chance.happens(0.08):
            # A GPU is fed a square, with grey beside the picture.
            bar = Layer(np.full((round(height * chance.uniform(0.1, 0.22)), width, 3), 114, np.uint8))
            stage.paste(bar, Pose((0, 0), (0, 0), 1))
            stage.paste(bar, Pose((0, len(bar.image)), (0, height), 1))
        return stage

    def make_group(self, seed: int, width: int, height: int) -> Stage:
        """People or fish that touch and look alike. They are hard to tell apart, and rare by chance."""
        chance = self._chance = Chance(seed)
        stage = Stage(self._floor(width, height))
        if chance.happens(0.5):
            photo, close = chance.choice(self._groups)
            self._add_photo(stage, photo, close)
        else:
            if chance.happens(0.4):
                self._add_photo(stage, chance.choice(self._empty))
            self._add_clutter(stage, self._count(stage, 1.5))
            if chance.happens(0.45):
                self._add_fish(stage, 1 + self._count(stage, 2), chance.choice(["row", "heap"]))
            for _ in range(1 + (width > 400)):
                self._add_line_of_people(stage)
        if chance.happens(0.6):
            stage.image = weathered(chance, stage.image)
        return stage

    def _add_line_of_people(self, stage: Stage) -> None:
        chance = self._chance
        length_px, degrees = chance.scale(65, min(stage.width, stage.height) * 0.9), self._degrees()
        squash, count = chance.choice([1, 1, chance.uniform(0.5, 0.9)]), chance.randint(2, 6)
        dye = chance.getrandbits(32) if chance.happens(0.4) else None
        (x, y), angle = self._anywhere(stage, 0.25), math.radians(degrees)
        along_px = -length_px * 0.15 * count
        for _ in range(count):
            layer = cut_out(*chance.choice(self._masked[PERSON]))
            if dye is not None:
                layer = replace(layer, image=in_oilskins(Chance(dye), layer.image))
            own_px = length_px * chance.scale(0.85, 1.15)
            step_px = own_px * layer.image.shape[1] / max(layer.image.shape[:2]) * chance.uniform(0.3, 0.55)
            along_px += step_px
            at = self._near(
                (x + along_px * math.cos(angle), y - along_px * math.sin(angle)), length_px * 0.06
            )
            self._drop(stage, layer, own_px, at, chance.gauss(degrees, 5), squash)
            along_px += step_px

    def _count(self, stage: Stage, mean: float) -> int:
        """A number of things, of which a small scene has `mean` and a whole frame half as many again."""
        return int(self._chance.arrays.poisson(mean * math.sqrt(stage.width * stage.height / 110_000)))

    def _anywhere(self, stage: Stage, margin: float = 0.04) -> Point:
        chance = self._chance
        return stage.width * chance.uniform(margin, 1 - margin), stage.height * chance.uniform(
            margin, 1 - margin
        )

    def _degrees(self) -> float:
        chance = self._chance
        return chance.choice([0, 90, 180, 270]) if chance.happens(0.55) else chance.uniform(0, 360)

    def _floor(self, width: int, height: int) -> Image:
        """Steel, planks, a grating or water, with no one on it."""
        chance = self._chance
        if chance.happens(0.15):
            return drawn_background(chance, width, height)
        photo = chance.choice(self._empty).image()
        scale = max(width, height) / min(photo.shape[:2]) * chance.scale(0.5, 1.8)
        pose = Pose(
            Layer(photo).middle, (width / 2, height / 2), scale, self._degrees(), 1, chance.happens(0.5)
        )
        image = warp(photo, pose.matrix(), (width, height), cv2.BORDER_REFLECT)
        if chance.happens(0.4):
            stains = turbulence(chance, width, height)
            marks = stains / (stains.std() + 1e-6) * 14 - stripes(chance, width, height) * chance.uniform(
                -10, 40
            )
            painted = dyed(
                chance, image, chance.choice([*GEAR_COLOURS[-5:], (110, 115, 115), (120, 100, 75)])
            )
            image = as_image(np.clip(painted * 0.6 + painted.mean((0, 1)) * 0.4 + marks[..., None], 0, 255))
        return wet(chance, image) if chance.happens(0.25) else image

    def _add_photo(self, stage: Stage, photo: Photo, among: Sequence[Subject] = ()) -> None:
        """At the size that `detect` would see it, or with one of its people, or of `among`, deck-sized."""
        chance = self._chance
        layer = Layer(photo.image(), photo.subjects)
        scale, anchor, at = FRAME_PX / max(layer.image.shape) * chance.scale(0.8, 1.2), layer.middle, None
        people = [subject for subject in among or photo.subjects if subject.sure]
        is_whole_frame = max(stage.width, stage.height) == FRAME_PX
        if people and not (is_whole_frame and chance.happens(0.7)):
            person = chance.choice(people)
            anchor, at = tuple((person.box[:2] + person.box[2:]) / 2), self._anywhere(stage, 0.15)
            if chance.happens(0.5) or person.length_px * scale > stage.width:
                scale = float(
                    np.clip(chance.scale(55, stage.width * 0.95) / person.length_px, scale * 0.4, 2.5)
                )
        at = at or (stage.width / 2, stage.height / 2)
        stretch = chance.scale(0.65, 1.3) if chance.happens(0.3) else 1
        stage.paste(layer, Pose(anchor, at, scale, self._degrees(), stretch, chance.happens(0.5)))

    def _add_close_up(self, stage: Stage, photo: Photo) -> None:
        chance = self._chance
        layer = Layer(photo.image(), photo.subjects)
        rows, columns = layer.image.shape[:2]
        scale = min(stage.width / columns, stage.height / rows) * chance.scale(0.85, 1.2)
        stretch = float(np.clip(stage.height / rows / scale, 0.8, 1.25))
        stage.image[:] = layer.image[0, 0]
        degrees = chance.choice([0, 0, 0, 180, chance.uniform(0, 360)])
        at = (stage.width / 2, stage.height / 2)
        stage.paste(layer, Pose(layer.middle, at, scale, degrees, stretch, chance.happens(0.5)))

    def _add_fish_photos(self, stage: Stage) -> None:
        """Fish at a deck's sizes in their own surroundings, whose edges and shadows are real."""
        chance = self._chance
        for _ in range(2 + self._count(stage, 3)):
            has_fish = chance.happens(0.6)
            photo = chance.choice(self._fishy if has_fish else self._fishless)
            image = photo.image()
            fade = chance.uniform(0.02, 0.15)
            down, across = (
                np.minimum((1 - abs(np.linspace(-1, 1, side))) / fade, 1) for side in image.shape[:2]
            )
            layer = Layer(image, photo.subjects, as_image(np.outer(down, across * 255)))
            self._drop(stage, layer, chance.scale(55, 280) if has_fish else chance.scale(110, 330))

    def _add_haul(self, stage: Stage) -> None:
        chance = self._chance
        self._add_clutter(stage, self._count(stage, 3))
        if chance.happens(0.75):
            self._add_fish(stage, self._count(stage, 2.2))
        last: Point | None = None
        length_px, is_huddle = chance.scale(60, 170 + stage.width * 0.25), chance.happens(0.25)
        for _ in range(self._count(stage, 1.7) + is_huddle):
            at = self._anywhere(stage, -0.03)
            if last and (is_huddle or chance.happens(0.3)):
                at = self._near(last, length_px * 0.36)
            self._add_person(stage, at, length_px * chance.scale(0.8, 1.25))
            last = at
        self._add_clutter(stage, self._count(stage, 0.7))

    def _near(self, point: Point, reach_px: float) -> Point:
        angle, distance = self._chance.uniform(0, math.tau), reach_px * self._chance.uniform(0.6, 1.3)
        return point[0] + distance * math.cos(angle), point[1] + distance * math.sin(angle)

    def _add_person(self, stage: Stage, at: Point, length_px: float) -> None:
        chance = self._chance
        layer = cut_out(*chance.choice(self._masked[PERSON]))
        if chance.happens(0.4):
            layer = replace(layer, image=in_oilskins(chance, layer.image))
        # From above, a standing person is short and broad.
        is_tall = len(layer.image) > 1.8 * layer.image.shape[1]
        squash = chance.uniform(0.45, 0.8) if is_tall and chance.happens(0.55) else chance.scale(0.85, 1.15)
        self._drop(stage, self._roughened(layer), length_px / squash**0.8, at, stretch=squash)
        held = self._near(at, length_px * 0.3)
        if chance.happens(0.2):
            self._add_one_fish(stage, held, max(42, length_px * chance.scale(0.4, 1.1)))
        elif chance.happens(0.3):
            self._drop(stage, self._scrap(stage), length_px * chance.scale(0.2, 0.6), held)

    def _add_fish(self, stage: Stage, count: int, layout: str | None = None) -> None:
        """Apart, side by side or in a heap."""
        chance = self._chance
        layout = layout or chance.choice(["apart", "apart", "apart", "row", "heap"])
        at, length_px, degrees = self._anywhere(stage, 0.12), chance.scale(50, 190), chance.uniform(0, 360)
        for _ in range(count if layout == "apart" else count + 1):
            if layout == "apart":
                self._add_one_fish(stage, self._anywhere(stage), chance.scale(38, 220))
            elif layout == "heap":
                self._add_one_fish(
                    stage, self._near(at, length_px * 0.45), length_px * chance.scale(0.8, 1.2)
                )
            else:
                step_px, angle = length_px * chance.uniform(0.28, 0.45), math.radians(degrees)
                at = (at[0] + step_px * math.sin(angle), at[1] + step_px * math.cos(angle))
                self._add_one_fish(stage, at, length_px * chance.scale(0.85, 1.15), chance.gauss(degrees, 8))

    def _add_one_fish(self, stage: Stage, at: Point, length_px: float, degrees: float | None = None) -> None:
        chance = self._chance
        layer = cut_out(*chance.choice(self._masked[FISH]))
        layer = self._roughened(replace(layer, image=as_landed(chance, layer.image)))
        self._drop(stage, layer, length_px, at, degrees, chance.scale(0.7, 1.35))
        if chance.happens(0.3):
            self._drop(
                stage,
                self._scrap(stage),
                length_px * chance.uniform(0.25, 0.6),
                self._near(at, length_px * 0.25),
            )

    def _add_clutter(self, stage: Stage, count: int) -> None:
        chance = self._chance
        for _ in range(count):
            if chance.happens(0.18):
                self._drop(stage, rope(chance), chance.scale(120, 520))
            else:
                layer = self._scrap(stage)
                layer = replace(layer, image=as_landed(chance, layer.image))
                self._drop(
                    stage, self._roughened(layer), chance.scale(22, 170), stretch=chance.scale(0.5, 1.3)
                )

    def _scrap(self, stage: Stage) -> Layer:
        chance = self._chance
        if chance.happens(0.3):
            image = chance.choice(self._empty).image() if chance.happens(0.7) else stage.image
            side = round(min(image.shape[:2]) * chance.uniform(0.15, 0.6))
            top, left = (chance.randrange(length - side) for length in image.shape[:2])
            return gear(chance, image[top : top + side, left : left + side])
        scrap = chance.choice(self._scraps)
        image = dyed(chance, scrap.image, chance.choice(GEAR_COLOURS)) if chance.happens(0.2) else scrap.image
        # A sleeve may well have someone in it, so it is taught only that it is no fish.
        box = np.array([0, 0, *image.shape[1::-1]], np.float32)
        wearer = [Subject(PERSON, box, sure=False, mask=scrap.mask)] if scrap.is_worn else []
        return Layer(image, wearer, edge_of(scrap.mask, image))

    def _roughened(self, layer: Layer) -> Layer:
        chance = self._chance
        layer = behind_something(chance, layer) if chance.happens(0.2) else layer
        image = wet(chance, layer.image) if chance.happens(0.2) else layer.image
        return replace(layer, image=relight(chance, image) if chance.happens(0.25) else image)

    def _drop(
        self,
        stage: Stage,
        layer: Layer,
        length_px: float,
        at: Point | None = None,
        degrees: float | None = None,
        stretch: float = 1,
    ) -> None:
        chance = self._chance
        degrees = chance.uniform(0, 360) if degrees is None else degrees
        scale = length_px / max(layer.image.shape[:2])
        pose = Pose(layer.middle, at or self._anywhere(stage), scale, degrees, stretch, chance.happens(0.5))
        stage.paste(layer, pose, chance if chance.happens(0.6) else None)


def neighbours_in(photo: Photo) -> list[Subject]:
    """The people who touch another, or nearly."""
    clear = [subject for subject in photo.subjects if subject.sure and subject.length_px > 40]
    wider = np.array([-1, -1, 1, 1], np.float32) * 0.1
    return [
        one
        for one in clear
        if any(
            share_covered(other.box, one.box + wider * one.length_px) > 0.1
            for other in clear
            if other is not one
        )
    ]
