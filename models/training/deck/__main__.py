"""Trains the default model's head: scripts/train-deck DATA WORK."""

import argparse
import multiprocessing
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import torch

from ..pictures import UsageError
from ..recipe import run_build_step
from .base import Base
from .fit import fit
from .head import Head
from .lessons import FIRST_GROUP, lesson_file, spread_of, write_lessons
from .outlines import Stock, take_stock
from .photos import read_photos
from .scenes import Scenes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/train-deck", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder of the model card's sets")
    add("work", type=Path, help="keeps each stage's results, so that a stopped run goes on; 1 MB a scene")
    add("--scenes", type=int, default=5400, help="(default: %(default)s)")
    add("--groups", type=int, default=1800, help="further scenes, of groups (default: %(default)s)")
    add("--epochs", type=int, default=6, help="(default: %(default)s)")
    return parser.parse_args()


def stock_in(work: Path, data: Path) -> Stock:
    file = work / "stock.pickle"
    if not file.exists():
        print("Labelling people, and cutting things out", file=sys.stderr)
        file.write_bytes(pickle.dumps(take_stock(Base(work / "base.onnx"), read_photos(data, work))))
    stock: Stock = pickle.loads(file.read_bytes())
    return stock


def train(data: Path, work: Path, scenes: int, groups: int, epochs: int) -> None:
    (work / "lessons").mkdir(parents=True, exist_ok=True)
    run_build_step("deck-features", work / "base.onnx")
    stock = stock_in(work, data)
    if not (work / "spread.npy").exists():
        np.save(work / "spread.npy", spread_of(Base(work / "base.onnx"), Scenes(stock)))

    numbers = [*range(scenes), *range(FIRST_GROUP, FIRST_GROUP + groups)]
    missing = [number for number in numbers if not lesson_file(work / "lessons", number).exists()]
    print(f"Making {len(missing)} scenes", file=sys.stderr)
    cores = os.cpu_count() or 1
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        pool.starmap(write_lessons, [(work, stock, missing[core::cores]) for core in range(cores)])

    torch.manual_seed(1)
    head = Head()
    fit(head, work / "lessons", numbers, epochs)
    head.save(work / "deck.safetensors", torch.from_numpy(np.load(work / "spread.npy")))
    print(f"Copy {work / 'deck.safetensors'} to models/, and run scripts/setup.")


if __name__ == "__main__":
    try:
        train(**vars(parse_arguments()))
    except UsageError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
