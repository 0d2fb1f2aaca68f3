import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import Mock

from diffgram.file.file_constructor import FileConstructor
from samples import Event, export, tracks_of

LABEL_FILE_ID = 7


def sent_by_sdk(media: Path, **annotations: Any) -> Any:
    """What the SDK posts for a file, once its own checks have passed."""
    post = Mock(return_value=Mock(json=lambda: {"log": {"success": False}}))
    labels = json.loads((media.parents[1] / "labels.json").read_text())
    client = Mock(session=SimpleNamespace(post=post), host="", project_string_id="p", directory_id=1)
    client.name_to_file_id = dict.fromkeys(labels, LABEL_FILE_ID)
    FileConstructor(client).from_local(str(media), **annotations)
    return json.loads(post.call_args.kwargs["files"]["json"][1])


def test_the_sdk_accepts_each_map_and_list(scanned: list[Event], tmp_path: Path) -> None:
    out = export("diffgram", tmp_path / "out", scanned)
    for event in scanned:
        (video,), (image,) = out.glob(f"videos/*{event['id']}.mp4"), out.glob(f"images/*{event['id']}.jpg")
        frames = json.loads(video.with_suffix(".json").read_text())["frame_packet_map"]
        sent = sent_by_sdk(video, frame_packet_map={int(frame): found for frame, found in frames.items()})
        instances = [instance for found in sent["frame_packet_map"].values() for instance in found]
        assert sorted((one["number"], one["label_file_id"]) for one in instances) == [
            (number, LABEL_FILE_ID)
            for number, track in enumerate(tracks_of(event), 1)
            for _ in track["points"]
        ]

        sent = sent_by_sdk(image, **json.loads(image.with_suffix(".json").read_text()))
        assert [one["label_file_id"] for one in sent["instance_list"]] == [LABEL_FILE_ID]
