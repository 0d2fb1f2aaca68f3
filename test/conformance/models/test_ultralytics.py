"""An export, given alone, yields what Ultralytics' own predictor makes of the same file.

Seeded weights magnify any difference between two scalers, so the detectors' pictures need no scaling.
"""

import base64
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from exports import NAMES, SIZE, export, family_of, picture
from PIL import Image
from product import Expected, deckwatch, detect, match
from ultralytics import YOLO

DETECTORS = [
    ("yolov5n", {}, "yolov8"),
    ("yolov8n", {}, "yolov8"),
    ("yolo11n", {}, "yolov8"),
    ("yolo11n", {"dynamic": True}, "yolov8"),
    ("yolo11n", {"imgsz": (192, SIZE)}, "yolov8"),
    ("yolo11n", {"nms": True, "conf": 0.01}, "yolo-end-to-end"),
    ("yolov10n", {"nms": False}, "yolo-end-to-end"),
    ("yolo26n", {"nms": False}, "yolo-end-to-end"),
    ("yolo26n", {}, "yolov8"),
    ("rtdetr-l", {}, "ultralytics-rt-detr"),
]


def predict(model: Any, file: Path) -> tuple[Any, float]:
    """Ultralytics' result, at a threshold in the widest gap between the scores of its 10th to 40th boxes."""
    options = {"rect": False, "retina_masks": True, "imgsz": model.overrides.get("imgsz", SIZE)}
    scores = np.sort(model.predict(file, conf=0.01, **options)[0].boxes.conf.numpy())[::-1][10:40]
    gap = int(np.argmax(-np.diff(scores)))
    threshold = float(scores[gap : gap + 2].mean())
    return model.predict(file, conf=threshold, **options)[0], threshold


def visible(result: Any) -> dict[int, Expected]:
    """By row. Deckwatch drops a box that lies wholly in the padding, and clamps RT-DETR's like any other."""
    height, width = result.orig_shape
    rows = result.boxes.data.numpy()
    boxes = rows[:, :4].clip(0, [width, height, width, height])
    return {
        row: Expected(NAMES[int(rows[row, 5])], float(rows[row, 4]), box.tolist())
        for row, box in enumerate(boxes)
        if box[2] > box[0] and box[3] > box[1]
    }


@pytest.mark.parametrize(("architecture", "options", "layout"), DETECTORS, ids=str)
def test_a_detector_gives_the_same_boxes(
    tmp_path: Path, architecture: str, options: dict[str, Any], layout: str
) -> None:
    file = export(tmp_path, architecture, **options)
    described = deckwatch(tmp_path, {}, "model", "--model", file)
    assert (described["layout"], described["classes"]) == (layout, list(NAMES.values()))

    shapes = [(SIZE, SIZE)] if "rtdetr" in architecture else [(SIZE, 181), (239, SIZE)]
    for width, height in shapes[:1] if "imgsz" in options else shapes:
        photograph = picture(tmp_path, width, height)
        model = (
            YOLO(file, task="detect")
            if family_of(architecture) is YOLO
            else family_of(architecture)(str(file))
        )
        model.overrides["imgsz"] = options.get("imgsz", SIZE)
        result, threshold = predict(model, photograph)
        found = detect(tmp_path, photograph, threshold, model=file)
        match(found, list(visible(result).values()), pixels=0.05, score=1e-4)


@pytest.mark.parametrize(
    ("architecture", "options"),
    [("yolov8n-seg", {}), ("yolo11n-seg", {"nms": True, "conf": 0.01}), ("yolo26n-seg", {"nms": False})],
    ids=str,
)
def test_a_segmenter_gives_the_same_boxes_and_masks(
    tmp_path: Path, architecture: str, options: dict[str, Any]
) -> None:
    file = export(tmp_path, architecture, **options)
    # Padding of whole mask cells, because Ultralytics rounds it to them.
    photograph = picture(tmp_path, SIZE, 192)
    result, threshold = predict(YOLO(file, task="segment"), photograph)
    # Ultralytics drops a box whose mask is empty.
    found = detect(tmp_path, photograph, threshold, model=file, probabilityMaps=True)
    expected = visible(result)
    paired = match([one for one in found if "mask" in one], list(expected.values()), pixels=0.05, score=1e-4)

    for place, row in enumerate(expected):
        ours, theirs = painted(paired[place]["mask"], result.orig_shape), result.masks.data[row].numpy() > 0
        # Ultralytics cuts at pixels' corners, not their centres, and scales after cutting off the padding.
        left, top, right, bottom = (round(side) for side in expected[row].box)
        inner = np.s_[top + 2 : bottom - 2, left + 1 : right - 1]
        assert (ours[inner] != theirs[inner]).sum() <= ours[inner].size / 10_000 + 1


def painted(mask: dict[str, Any], shape: tuple[int, int]) -> Any:
    inside = np.repeat(np.arange(len(mask["runs"])) % 2 == 1, mask["runs"])
    probabilities = np.frombuffer(zlib.decompress(base64.b64decode(mask["probabilities"])), np.uint8)
    assert ((probabilities >= 128) == inside).all()
    whole = np.zeros(shape, bool)
    whole[mask["top"] :, mask["left"] :][: mask["height"], : mask["width"]] = inside.reshape(
        mask["height"], -1
    )
    return whole


def test_a_classifier_gives_the_same_class_and_score(tmp_path: Path) -> None:
    file = export(tmp_path, "yolo11n-cls", imgsz=224)
    assert deckwatch(tmp_path, {}, "model", "--model", file)["task"] == "classify"
    photograph = picture(tmp_path, 810, 1080)
    classifier = {"model": file, "labels": ["person"], "confidence": 0}
    people = detect(tmp_path, photograph, 0.5, labels=["person"], classifier=classifier)

    assert len(people) >= 2
    for person in people:
        crop = Image.open(photograph).crop(person["box"])
        expected = YOLO(file, task="classify").predict(crop, imgsz=224)[0].probs
        assert person["species"]["label"] == NAMES[expected.top1]
        assert person["species"]["score"] == pytest.approx(float(expected.top1conf), abs=0.02)
