"""Runs the built `deckwatch`, and compares what it finds with a reference."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[3]


@dataclass
class Expected:
    label: str
    score: float
    box: list[float]


def deckwatch(folder: Path, detector: dict[str, Any], *args: object) -> Any:
    """What a command prints as JSON, given the settings' `detector` section."""
    config = folder / "settings.yaml"
    config.write_text(json.dumps({"detector": detector}, default=str))
    command = ["node", ROOT / "dist/agent/cli/main.js", *args, "--config", config, "--json"]
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def detect(folder: Path, picture: Path, min_score: float, **detector: object) -> list[dict[str, Any]]:
    [result] = deckwatch(folder, detector, "detect", picture, "--min-score", min_score)
    return list(result["detections"])


def match(
    found: list[dict[str, Any]], expected: list[Expected], pixels: float, score: float
) -> list[dict[str, Any]]:
    """The detection for each expected box. Fails unless they pair off within the tolerances."""
    assert len(expected) >= 2, "the reference found too little for a comparison"
    assert sorted(one["label"] for one in found) == sorted(one.label for one in expected)
    unpaired, paired = list(found), []
    for wanted in expected:
        rivals = [(distance(one, wanted), one) for one in unpaired if one["label"] == wanted.label]
        apart, nearest = min(rivals, key=lambda rival: rival[0] + abs(rival[1]["score"] - wanted.score))
        assert apart <= pixels, (nearest["box"], wanted)
        assert abs(nearest["score"] - wanted.score) <= score, (nearest["score"], wanted)
        unpaired.remove(nearest)
        paired.append(nearest)
    return paired


def distance(found: dict[str, Any], wanted: Expected) -> float:
    return float(max(abs(side - wanted.box[index]) for index, side in enumerate(found["box"])))
