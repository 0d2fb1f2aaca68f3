import html
from pathlib import Path

import cv2
import webvtt
import yaml
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from samples import HEIGHT, HOSTILE, MASK_LEFT, MASK_TOP, WIDTH, Event, export, still_events


def test_pycocotools_reads_and_scores_the_coco_export(tmp_path: Path) -> None:
    events = still_events(tmp_path)
    events[1]["verdict"] = {"state": "rejected"}
    out = export("coco", tmp_path / "out", events)
    coco = COCO(str(out / "annotations.json"))

    assert [category["name"] for category in coco.cats.values()] == ["fish", HOSTILE]
    box = [MASK_LEFT, MASK_TOP, WIDTH - MASK_LEFT, HEIGHT - MASK_TOP]
    assert [[one["bbox"] for one in coco.imgToAnns[image]] for image in coco.imgs] == [[box], [], [box]]
    for image in coco.imgs.values():
        picture = cv2.imread(str(out / "images" / image["file_name"]))
        assert picture is not None and picture.shape == (image["height"], image["width"], 3)

    evaluation = COCOeval(coco, coco.loadRes([{**one, "score": 1} for one in coco.anns.values()]), "bbox")
    evaluation.evaluate()
    evaluation.accumulate()
    evaluation.summarize()
    assert evaluation.stats[0] > 0.999


def test_pyyaml_reads_yolo_names_as_text(tmp_path: Path) -> None:
    names = ["no", "1:30", HOSTILE]
    events = [{**event, "label": name} for event, name in zip(still_events(tmp_path), names, strict=True)]
    assert (
        yaml.safe_load((export("yolo", tmp_path / "out", events) / "data.yaml").read_text())["names"] == names
    )


def test_a_subtitle_parser_gives_back_the_label_at_its_offset(scanned: list[Event], tmp_path: Path) -> None:
    event: Event = {**scanned[0], "label": HOSTILE, "score": None}
    (recording,) = event["recordings"]
    out = export("webvtt", tmp_path / "out", [event])
    (cue,) = webvtt.read(str((out / recording["path"]).with_suffix(".vtt"))).captions
    assert html.unescape(cue.text) == HOSTILE
    assert cue.start == f"00:00:{recording['offsetMs'] / 1000:06.3f}"
