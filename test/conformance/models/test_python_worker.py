"""The Python worker against the Node worker, on the CPU."""

import sys
from pathlib import Path

import pytest
from exports import SIZE, export, picture
from product import Expected, deckwatch, detect, match


@pytest.mark.parametrize("architecture", [None, "yolov8n-seg"])
def test_both_workers_find_the_same(tmp_path: Path, architecture: str | None) -> None:
    model = {"model": export(tmp_path, architecture)} if architecture else {}
    photograph = picture(tmp_path, SIZE, 400)
    by_node = detect(tmp_path, photograph, 0.2, maxDetections=5, **model)
    by_python = detect(tmp_path, photograph, 0.2, maxDetections=5, python=sys.executable, **model)
    match(by_python, [Expected(one["label"], one["score"], one["box"]) for one in by_node], 0.05, 1e-4)


def test_without_a_gpu_it_reports_the_cpu(tmp_path: Path) -> None:
    assert deckwatch(tmp_path, {"python": sys.executable}, "model")["provider"] == "cpu"


def test_a_provider_that_is_asked_for_and_missing_is_an_error(tmp_path: Path) -> None:
    with pytest.raises(AssertionError, match="built without cuda"):
        deckwatch(tmp_path, {"python": sys.executable, "provider": "cuda"}, "model")
