"""Reads a Supervisely project of images: meta.json, and img/ and ann/ in each dataset."""

import base64
import json
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from .pictures import Dataset, Label, Picture, UsageError, is_picture, label_within_picture, read_text

VAL_NAMES = {"val", "valid", "validation"}
SHAPES_WITH_AREA = {"rectangle", "polygon", "bitmap", "alpha_mask"}


def read_supervisely(project: Path) -> Dataset:
    """A picture is for validation if its dataset, or one of its tags, is named so."""
    dataset = Dataset([], [])
    for file in sorted(filter(is_picture, project.glob("**/img/*"))):
        annotation_file = file.parent.with_name("ann") / f"{file.name}.json"
        try:
            annotation = json.loads(read_text(annotation_file))
            names = {file.parent.parent.name, *(tag["name"] for tag in annotation.get("tags", []))}
            labels = read_labels(annotation, str(annotation_file))
        except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, zlib.error) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
            raise UsageError(f"{annotation_file} is not a Supervisely annotation: {cause}.") from error
        is_val = any(name.lower() in VAL_NAMES for name in names)
        (dataset.val if is_val else dataset.train).append(Picture(file, labels))
    if not dataset.train and not dataset.val:
        raise UsageError(f"{project} has no pictures in an img folder. Export it as a project of images.")
    return dataset


def read_labels(annotation: dict[str, Any], where: str) -> tuple[Label, ...]:
    width, height = annotation["size"]["width"], annotation["size"]["height"]
    labels = []
    for shape in annotation["objects"]:
        if shape["geometryType"] in SHAPES_WITH_AREA:
            xs, ys = zip(*pixels_around(shape), strict=True)
            # The last pixel belongs to the shape.
            across, down = (
                [min(xs) / width, (max(xs) + 1) / width],
                [min(ys) / height, (max(ys) + 1) / height],
            )
            labels.append(label_within_picture(shape["classTitle"].strip(), across, down, where))
    return tuple(labels)


def pixels_around(shape: dict[str, Any]) -> list[tuple[float, float]]:
    if "bitmap" not in shape:
        return [(x, y) for x, y in shape["points"]["exterior"]]
    # Supervisely crops a mask to its shape, so the PNG's size is that of the box.
    png = zlib.decompress(base64.b64decode(shape["bitmap"]["data"]))
    mask = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_GRAYSCALE)
    if mask is None:
        raise ValueError("a mask is not a PNG")
    x, y = shape["bitmap"]["origin"]
    return [(x, y), (x + mask.shape[1] - 1, y + mask.shape[0] - 1)]
