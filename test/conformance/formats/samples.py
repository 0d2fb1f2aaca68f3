"""Events to export, with stills and masks whose every pixel the checks know."""

import base64
import hashlib
import itertools
import json
import subprocess
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Event = dict[str, Any]
Pixels = NDArray[np.uint8]

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
WIDTH, HEIGHT = 200, 100
MASK_LEFT, MASK_TOP = 163, 77
HOSTILE = "=<b>\"thon\" é/../'x'"


def export(name: str, out: Path, events: list[Event]) -> Path:
    command = ["node", str(HERE / "export.mjs"), name, str(out)]
    printed = subprocess.run(command, input=json.dumps(events), check=True, stdout=subprocess.PIPE, text=True)
    assert json.loads(printed.stdout) == {"exported": len(events), "leftOut": {}, "failed": []}
    return out


def tracks_of(event: Event) -> list[dict[str, Any]]:
    return list(json.loads(Path(event["tracks"]["path"]).read_text())["tracks"])


def stored(folder: Path, content: bytes) -> dict[str, Any]:
    sha256 = hashlib.sha256(content).hexdigest()
    (folder / sha256).write_bytes(content)
    return {"path": str(folder / sha256), "bytes": len(content), "sha256": sha256}


def probabilities(seed: int) -> Pixels:
    """Noise that fills the picture's bottom right corner."""
    return np.random.default_rng(seed).integers(0, 256, (HEIGHT - MASK_TOP, WIDTH - MASK_LEFT), np.uint8)


def packed(pixels: Pixels, keep_probabilities: bool) -> dict[str, Any]:
    inside = (pixels >= 128).ravel()
    runs = ([0] if inside[0] else []) + [len(list(run)) for _, run in itertools.groupby(inside)]
    height, width = pixels.shape
    mask = {"left": MASK_LEFT, "top": MASK_TOP, "width": width, "height": height, "runs": runs}
    if keep_probabilities:
        mask["probabilities"] = base64.b64encode(zlib.compress(pixels.tobytes())).decode()
    return mask


def still_events(folder: Path) -> list[Event]:
    """Three events with a box that overhangs the picture: bare, masked, and masked with probabilities."""
    box = [MASK_LEFT / WIDTH, MASK_TOP / HEIGHT, 1.02, 1.03]
    events = []
    for index, camera in enumerate(["img", "img", "../" + "船尾" * 20]):
        time = f"2025-03-26T14:4{index}:00.000Z"
        picture = np.random.default_rng(index).integers(0, 256, (HEIGHT, WIDTH, 3), np.uint8)
        still = stored(folder, cv2.imencode(".jpg", picture)[1].tobytes())
        masked = {"label": "fish", "score": 0.9, "box": box, "mask": packed(probabilities(index), index == 2)}
        masks = {"width": WIDTH, "height": HEIGHT, "objects": [masked]}
        events.append(
            {
                **{"id": f"e{index}", "kind": "sighting", "analysis": "a", "start": time, "end": time},
                **{"camera": camera, "label": HOSTILE if index == 2 else "fish", "tracks": None},
                "still": {**still, "width": WIDTH, "height": HEIGHT, "time": time, "boxes": [box]},
                "masks": stored(folder, json.dumps(masks).encode()) if index > 0 else None,
            }
        )
    return events
