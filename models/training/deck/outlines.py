"""Finds the outlines of people, fish and other things, so that they can be cut out.

The sets have only boxes. The base's features tell roughly which patches of a box are its subject, and
GrabCut then follows the edge.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import cv2
import numpy as np

from ..canvas import share_covered
from ..chance import Chance
from ..pictures import Floats, Image, as_image, shrink_to
from .base import PATCH_PX, Base
from .photos import FISH, PERSON, Photo, Subject

LEAST_LENGTH_PX = 56
VIEW_PATCHES = 16
CUT_SIDE_PX = 176
MEANING = slice(-384, None)
"""The last block's channels."""

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class View:
    """A subject with some of its surroundings."""

    subject: Subject
    image: Image
    box: Floats
    tokens: Floats

    def radii(self) -> Floats:
        """For each patch, 0 at the middle of the box and 1 on its edge."""
        (rows, columns), (height, width) = self.tokens.shape[:2], self.image.shape[:2]
        middle, half = (self.box[:2] + self.box[2:]) / 2, (self.box[2:] - self.box[:2]) / 2
        across = abs((np.arange(columns) + 0.5) * width / columns - middle[0]) / half[0]
        down = abs((np.arange(rows) + 0.5) * height / rows - middle[1]) / half[1]
        return np.asarray(np.maximum(down[:, None], across), np.float32)


def on_all_cores(work: Callable[[Item], Iterable[Result]], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [result for results in pool.map(lambda item: list(work(item)), items) for result in results]


def add_masks(base: Base, photos: Sequence[Photo], kind: int) -> Floats:
    """Gives a mask to each clear subject of a kind. Returns the probe that found them."""
    views = on_all_cores(lambda photo: views_of(base, photo, kind), photos)
    probe = fit_probe(views)
    masks = on_all_cores(lambda view: [mask_of(view, view.tokens @ probe)], views)
    for view, mask in zip(views, masks, strict=True):
        view.subject.mask = mask
    return probe


def tokens_of(base: Base, image: Image, patches: int) -> Floats:
    size = [max(4, round(side * patches / max(image.shape))) * PATCH_PX for side in image.shape[1::-1]]
    return base.features(as_image(cv2.resize(image, size, interpolation=cv2.INTER_AREA)))[..., MEANING].copy()


def views_of(base: Base, photo: Photo, kind: int) -> Iterator[View]:
    peers = [subject for subject in photo.subjects if subject.kind == kind]
    for subject in peers:
        is_alone = all(
            share_covered(subject.box, other.box) < 0.12 for other in peers if other is not subject
        )
        if subject.sure and is_alone and subject.length_px >= LEAST_LENGTH_PX:
            start = np.maximum(subject.box[:2] - subject.length_px * 0.1, 0).astype(int)
            end = np.ceil(subject.box[2:] + subject.length_px * 0.1).astype(int)
            image = photo.image()[start[1] : end[1], start[0] : end[0]]
            box = (subject.box - np.tile(start, 2)).astype(np.float32)
            yield View(subject, image, box, tokens_of(base, image, VIEW_PATCHES))


def fit_probe(views: Sequence[View]) -> Floats:
    """Ridge regression towards 1 on subjects and -1 off them, relabelling each box's inside as it goes."""
    tokens = np.concatenate([view.tokens.reshape(-1, view.tokens.shape[-1]) for view in views])
    radii = np.concatenate([view.radii().ravel() for view in views])
    targets = np.select([radii < 0.35, radii > 1.05], [1, -1], 0).astype(np.float32)
    for _ in range(3):
        known = tokens[targets != 0]
        spread = known.T @ known + np.eye(tokens.shape[1], dtype=np.float32) * len(known) * 0.01
        probe = np.linalg.solve(spread, known.T @ targets[targets != 0])
        scores = tokens @ probe
        targets = np.where(radii > 1.05, -1, np.sign(scores) * (abs(scores) > 0.35)).astype(np.float32)
    return np.asarray(probe, np.float32)


def mask_of(view: View, scores: Floats) -> Image | None:
    """None unless the outline is plausible."""
    small = shrink_to(view.image, CUT_SIDE_PX)
    left, top, right, bottom = (view.box * small.shape[1] / view.image.shape[1]).round().astype(int)
    likelihood = np.full(small.shape[:2], -1, np.float32)
    inside = np.s_[top:bottom, left:right]
    likelihood[inside] = cv2.resize(scores, small.shape[1::-1], interpolation=cv2.INTER_CUBIC)[inside]
    whole = follow_edge(small, likelihood)
    if whole is None:
        return None
    mask = whole[inside]
    _, _, width, height = cv2.boundingRect(mask)
    spans_box = width * height > 0.66 * mask.size
    return mask.copy() if spans_box and 0.12 < mask.mean() / 255 < 0.82 else None


def follow_edge(image: Image, likelihood: Floats) -> Image | None:
    """The largest piece that GrabCut finds near where `likelihood` is above 0, if the two agree."""
    states = [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD]
    guess = np.select([likelihood > 0.85, likelihood > 0.1, likelihood > -0.55], states, cv2.GC_BGD)
    guess = guess.astype(np.uint8)
    rough = guess & 1
    if min(rough.sum(), (1 - rough).sum()) < 50:
        return None
    cv2.setRNGSeed(0)
    cv2.grabCut(image, guess, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 1, cv2.GC_INIT_WITH_MASK)
    contours, _ = cv2.findContours(guess & 1, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    if not contours:
        return None
    mask = as_image(cv2.fillPoly(np.zeros_like(guess), [max(contours, key=cv2.contourArea)], 255))
    return mask if (mask & rough).sum() > 0.6 * ((mask & 1) | rough).sum() else None


@dataclass(frozen=True)
class Scrap:
    """Something cut out that is no fish: a hand, a hat, a sleeve, a bottle, a fitting."""

    image: Image
    mask: Image
    is_worn: bool
    """It is part of a person."""


def scraps_of(base: Base, photo: Photo, fish_probe: Floats, chance: Chance) -> Iterator[Scrap]:
    """Groups of patches that look alike, around the one that looks most like a fish and around others."""
    image = photo.image()
    people = [subject for subject in photo.subjects if subject.kind == PERSON]
    large = [person for person in people if person.length_px > 150]
    close_up = chance.choice(large) if large else None
    if close_up:
        left, top, right, bottom = close_up.box.round().astype(int)
        image = image[top:bottom, left:right]
    tokens = tokens_of(base, image, 20)
    rows, columns = tokens.shape[:2]
    most_fishlike = int((tokens @ fish_probe).argmax())
    for seed in (most_fishlike, chance.randrange(rows * columns), chance.randrange(rows * columns)):
        row, column = divmod(seed, columns)
        likeness = tokens @ tokens[row, column] / tokens.shape[-1]
        level = max(0.6, float(np.quantile(likeness, 0.88)))
        _, pieces = cv2.connectedComponents((likeness >= level).astype(np.uint8))
        piece = (pieces == pieces[row, column]).astype(np.uint8)
        x, y, width, height = cv2.boundingRect(piece)
        around = np.s_[max(0, y - 1) : y + height + 1, max(0, x - 1) : x + width + 1]
        scale = np.tile(np.divide(image.shape[1::-1], (columns, rows)), 2)
        corners = np.array([around[1].start, around[0].start, around[1].stop, around[0].stop]) * scale
        left, top, right, bottom = corners.round().astype(int)
        shows_someone = any(share_covered(person.box, corners.astype(np.float32)) > 0.3 for person in people)
        if piece.sum() < 4 or (shows_someone and not close_up):
            continue
        crop = shrink_to(image[top:bottom, left:right], 128)
        likelihood = cv2.resize(piece[around] * np.float32(1.7) - 0.8, crop.shape[1::-1])
        mask = follow_edge(crop, np.asarray(likelihood, np.float32))
        if mask is not None:
            x, y, width, height = cv2.boundingRect(mask)
            tight = np.s_[y : y + height, x : x + width]
            yield Scrap(crop[tight].copy(), mask[tight].copy(), is_worn=close_up is not None)


@dataclass(frozen=True)
class Stock:
    """All that scenes are made of."""

    photos: list[Photo]
    scraps: list[Scrap]


def take_stock(base: Base, photos: list[Photo]) -> Stock:
    clear = [photo for photo in photos if photo.source != "fish-underwater"]
    fish_probe = add_masks(base, clear, FISH)
    add_masks(base, [photo for photo in clear if photo.source in ("crew", "no-fish")], PERSON)
    fishless = [photo for photo in clear if all(subject.kind != FISH for subject in photo.subjects)]
    scraps = on_all_cores(
        lambda at: scraps_of(base, fishless[at], fish_probe, Chance(at)), range(len(fishless))
    )
    return Stock(photos, scraps)
