"""The trained yolox_nano.onnx gives what YOLOX's own pre- and post-processing make of it."""

import json
import os
from pathlib import Path

import cv2
import onnxruntime
import pytest
from exports import picture
from product import Expected, detect, match
from yolox.data.data_augment import preproc
from yolox.data.datasets import COCO_CLASSES
from yolox.utils import demo_postprocess, multiclass_nms

FIELD_DATA = os.environ.get("DECKWATCH_FIELD_DATA")
MODEL = Path(FIELD_DATA or ".", "models/yolox_nano.onnx").resolve()
INPUT = (416, 416)


def reference(file: Path, min_score: float) -> list[Expected]:
    photograph = cv2.imread(str(file))
    assert photograph is not None
    pixels, scale = preproc(photograph, INPUT)
    [output] = onnxruntime.InferenceSession(MODEL).run(None, {"images": pixels[None]})
    rows = demo_postprocess(output, INPUT)[0]
    boxes = rows[:, [0, 1, 0, 1]] + rows[:, [2, 3, 2, 3]] * [-0.5, -0.5, 0.5, 0.5]
    kept = multiclass_nms(boxes / scale, rows[:, 4:5] * rows[:, 5:], nms_thr=0.45, score_thr=min_score)
    height, width = photograph.shape[:2]
    limits = [width, height, width, height]
    return [Expected(COCO_CLASSES[int(row[5])], row[4], row[:4].clip(0, limits).tolist()) for row in kept]


@pytest.mark.skipif(not FIELD_DATA, reason="DECKWATCH_FIELD_DATA names no folder with models/yolox_nano.onnx")
@pytest.mark.parametrize(
    ("name", "width", "height", "min_score", "pixels", "score"),
    [
        ("bus.jpg", 312, 416, 0.05, 0.05, 1e-4),
        ("zidane.jpg", 416, 234, 0.05, 0.05, 1e-4),
        # These must be scaled, and OpenCV skips pixels where Deckwatch averages them.
        # That moves scores by up to 0.05, so the threshold is set clear of them all.
        ("bus.jpg", 810, 1080, 0.6, 16, 0.05),
        ("zidane.jpg", 1280, 720, 0.6, 16, 0.05),
    ],
)
def test_yolox_gives_the_same_boxes(
    tmp_path: Path, name: str, width: int, height: int, min_score: float, pixels: float, score: float
) -> None:
    manifest = tmp_path / "yolox.yaml"
    manifest.write_text(json.dumps({"file": str(MODEL), "layout": "yolox", "classes": COCO_CLASSES}))
    photograph = picture(tmp_path, width, height, name)
    found = detect(tmp_path, photograph, min_score, model=manifest, agnosticNms=True)
    match(found, reference(photograph, min_score), pixels, score)
