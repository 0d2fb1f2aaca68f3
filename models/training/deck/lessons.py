"""Scenes as the base sees them, kept on disk.

Running the base on a scene costs ten times as much as learning from it, so each is seen once and learnt
from many times. A run that is stopped goes on from the lessons that it has.
"""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from safetensors.numpy import load_file, save

from ..pictures import Floats
from .base import CHANNELS, PATCH_PX, Base
from .outlines import Stock
from .photos import Subject
from .scenes import Scenes
from .stage import Stage

# Most scenes are small parts of a frame, since attention's cost grows with the square of the area.
SIZES_PX = [*[(392, 280)] * 11, *[(280, 392)] * 2, *[(672, 378)] * 4, (378, 672), (672, 504), (672, 616)]
STEPS_PER_DEVIATION = 26
"""Features are kept as bytes, which then reach nearly five standard deviations."""
NO_OWNER = -1
FIRST_GROUP = 500_000
"""A lesson's number is its seed. Those from here on are of groups."""


def spread_of(base: Base, scenes: Scenes) -> Floats:
    """Each channel's mean and standard deviation."""
    tokens = np.concatenate([base.features(scenes.make(seed, 392, 280).image) for seed in range(40)])
    return np.stack([tokens.mean((0, 1)), tokens.std((0, 1))])


def lesson_file(folder: Path, number: int) -> Path:
    return folder / f"{number:06}.safetensors"


def size_of(number: int) -> tuple[int, int]:
    return SIZES_PX[number % len(SIZES_PX)]


def write_lessons(work: Path, stock: Stock, numbers: Sequence[int]) -> None:
    cv2.setNumThreads(1)
    base, scenes, (mean, deviation) = Base(work / "base.onnx"), Scenes(stock), np.load(work / "spread.npy")
    for number in numbers:
        stage = (scenes.make if number < FIRST_GROUP else scenes.make_group)(number, *size_of(number))
        standard = (base.features(stage.image) - mean) / deviation
        features = np.clip(standard * STEPS_PER_DEVIATION, -127, 127).round().astype(np.int8)
        partial = work / f"{number}.partial"
        partial.write_bytes(save({"features": features, **truth_of(stage)}))
        partial.rename(lesson_file(work / "lessons", number))


def read_lesson(folder: Path, number: int) -> dict[str, NDArray[np.generic]]:
    lesson = load_file(lesson_file(folder, number))
    assert lesson["features"].shape[-1] == CHANNELS
    return lesson


def truth_of(stage: Stage) -> dict[str, NDArray[np.generic]]:
    """For each patch: its owner, with box and kind, how much of each kind it shows, and what is in doubt."""
    grid = (stage.height // PATCH_PX, stage.width // PATCH_PX)
    subjects = stage.subjects()
    sure = [(index, subject) for index, subject in enumerate(subjects) if subject and subject.sure]
    shares = np.zeros((len(sure) + 1, *grid), np.float32)
    cover = np.zeros((*grid, 2), np.float32)
    for place, (index, subject) in enumerate(sure, 1):
        shown = (stage.owners == index).astype(np.float32)
        shares[place] = cv2.resize(shown, grid[::-1], interpolation=cv2.INTER_AREA)
        cover[..., subject.kind] += shares[place]
        # A small or thin subject fills no patch, and must own some all the same.
        shares[place] /= shares[place].max()
    shares[0] = 0.3
    owners = shares.argmax(0)
    boxes = np.array([(0, 0, 1, 1), *(subject.box for _, subject in sure)], np.float32)
    kinds = np.array([NO_OWNER, *(subject.kind for _, subject in sure)], np.int64)
    doubt = doubt_of([subject for subject in subjects if subject and not subject.sure], grid)
    return {"owners": owners, "boxes": boxes[owners], "kinds": kinds[owners], "cover": cover, "doubt": doubt}


def doubt_of(unsure: Sequence[Subject], grid: tuple[int, int]) -> NDArray[np.bool_]:
    doubt = np.zeros((*grid, 2), np.bool_)
    for subject in unsure:
        left, top = (subject.box[:2] // PATCH_PX).astype(int)
        right, bottom = np.ceil(subject.box[2:] / PATCH_PX).astype(int)
        doubt[top:bottom, left:right, subject.kind] = True
    return doubt
