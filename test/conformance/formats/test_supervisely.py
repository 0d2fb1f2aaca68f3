import tarfile
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import supervisely as sly
from samples import (
    HEIGHT,
    HOSTILE,
    MASK_LEFT,
    MASK_TOP,
    WIDTH,
    Event,
    export,
    probabilities,
    still_events,
    tracks_of,
)


def items_of(folder: Path, kind: Any) -> dict[str, tuple[Any, str, Any]]:
    """Each item's dataset, name and parsed annotation, by its event's id."""
    project = kind(str(folder), sly.OpenMode.READ)
    items = [(dataset, name, dataset.get_ann(name, project.meta)) for dataset in project for name in dataset]
    return {Path(name).stem.rpartition("_")[2]: (dataset, name, ann) for dataset, name, ann in items}


def test_a_video_project_has_every_clip_track_and_box(scanned: list[Event], tmp_path: Path) -> None:
    events = [scanned[0], {**scanned[1], "label": HOSTILE, "camera": "video"}]
    items = items_of(export("supervisely", tmp_path / "out", events), sly.VideoProject)
    assert len(items) == len(events)
    for event in events:
        dataset, name, annotation = items[event["id"]]
        clip = dataset.get_item_path(name)
        tracks = tracks_of(event)
        assert Path(clip).read_bytes() == Path(event["clip"]["path"]).read_bytes()
        assert (annotation.img_size, annotation.frames_count) == sly.video.get_image_size_and_frames_count(
            clip
        )
        assert len(annotation.figures) == sum(len(track["points"]) for track in tracks) > 0
        assert [
            (one.obj_class.name, one.tags.get_single_by_name("confidence").value)
            for one in annotation.objects
        ] == [(event["label"], max(point["score"] for point in track["points"])) for track in tracks]
        tag = annotation.tags.get_single_by_name("event")
        assert tag.value == event["label"]
        assert 0 < tag.frame_range[0] < tag.frame_range[1] < annotation.frames_count


@pytest.mark.parametrize("form", ["supervisely-images", "supervisely-blob"])
def test_an_image_project_has_every_box_and_mask_to_the_pixel(form: str, tmp_path: Path) -> None:
    items = items_of(export(form, tmp_path / "out", still_events(tmp_path)), sly.Project)
    assert sorted(items) == ["e0", "e1", "e2"]
    (box,), (bitmap,), (alpha,) = (items[key][2].labels for key in sorted(items))

    corners = box.geometry
    assert (corners.left, corners.top, corners.right, corners.bottom) == (
        MASK_LEFT,
        MASK_TOP,
        WIDTH - 1,
        HEIGHT - 1,
    )
    assert (type(bitmap.geometry), type(alpha.geometry)) == (sly.Bitmap, sly.AlphaMask)
    assert {(one.geometry.origin.col, one.geometry.origin.row) for one in (bitmap, alpha)} == {
        (MASK_LEFT, MASK_TOP)
    }
    assert np.array_equal(bitmap.geometry.data, probabilities(1) >= 128)
    assert np.array_equal(alpha.geometry.data, probabilities(2))
    assert alpha.obj_class.name == HOSTILE


def test_a_real_scans_stills_have_their_confidence(scanned: list[Event], tmp_path: Path) -> None:
    items = items_of(export("supervisely-images", tmp_path / "out", scanned), sly.Project)
    for event in scanned:
        dataset, name, annotation = items[event["id"]]
        assert sly.image.read(dataset.get_img_path(name)).shape[:2] == annotation.img_size
        assert [label.tags.get("confidence").value for label in annotation.labels] == [event["score"]]


def test_a_blob_gives_back_each_stills_bytes(tmp_path: Path) -> None:
    events = still_events(tmp_path)
    out = export("supervisely-blob", tmp_path / "out", events)
    items = items_of(out, sly.Project)
    with tarfile.open(out / "blob/stills.tar") as tar:
        for event in events:
            dataset, name, _ = items[event["id"]]
            member = tar.extractfile(name)
            assert member is not None
            assert (
                dataset.get_blob_img_bytes(name) == member.read() == Path(event["still"]["path"]).read_bytes()
            )
