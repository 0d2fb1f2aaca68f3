"""Labelled pictures, whichever format they came in."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.uint8]
Floats = NDArray[np.float32]

PICTURE_SUFFIXES = {".jpg", ".jpeg", ".png", ".bmp", ".webp", ".tif", ".tiff"}


class UsageError(Exception):
    """Wrong input: the user gets the message alone, and exit code 2."""


@dataclass(frozen=True)
class Label:
    name: str
    box: tuple[float, float, float, float]
    """Left, top, right and bottom, in fractions of the picture."""


@dataclass(frozen=True)
class Picture:
    file: Path
    labels: tuple[Label, ...]


@dataclass(frozen=True)
class Dataset:
    train: list[Picture]
    val: list[Picture]


def is_picture(file: Path) -> bool:
    # macOS leaves "._name.jpg" beside each picture on a shared drive.
    return file.suffix.lower() in PICTURE_SUFFIXES and not file.name.startswith(".")


def label_within_picture(name: str, xs: list[float], ys: list[float], where: str) -> Label:
    """The box around some points, cut to the picture."""
    left, top, right, bottom = max(min(xs), 0), max(min(ys), 0), min(max(xs), 1), min(max(ys), 1)
    if not (left < right and top < bottom):
        raise UsageError(f"{where}: the {name} has no area inside the picture. Correct or remove it.")
    return Label(name, (left, top, right, bottom))


def read_text(file: Path) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a mark, or else Windows-1252."""
    data = file.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace")
    if 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def decode(data: bytes) -> Image | None:
    """Upright RGB, or None if the bytes are not a picture."""
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR_RGB) if data else None
    return None if image is None else as_image(image)


def as_image(pixels: cv2.typing.MatLike) -> Image:
    """Narrows OpenCV's loose result type."""
    return np.asarray(pixels, np.uint8)


def shrink_to(image: Image, side_px: int) -> Image:
    scale = side_px / max(image.shape[:2])
    if scale >= 1:
        return image
    size = (max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale)))
    return as_image(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
