"""Fits the head to the lessons."""

import random
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..base import PRECISION
from ..loss import overlaps
from ..optimisers import Optimisers
from .base import CHANNELS, PATCH_PX
from .head import Head, Prediction
from .lessons import NO_OWNER, STEPS_PER_DEVIATION, read_lesson, size_of

BATCH_PATCHES = 9000
LEARNING_RATE = 2e-3
CHANNEL_DROPOUT = 0.2
CHOSEN_PATCHES = 7
ASKED_PATCHES = 48

Batch = dict[str, Tensor]


def fit(head: Head, folder: Path, numbers: Sequence[int], epochs: int) -> None:
    optimisers = Optimisers(head, outputs=("box", "score", "cover", "reach"), weight_decay=0.2)
    batches = [batch for epoch in range(epochs) for batch in batches_of(numbers, random.Random(epoch))]
    started, recent = time.monotonic(), []
    for step, chosen in enumerate(batches):
        lessons = [read_lesson(folder, number) for number in chosen]
        batch = {key: torch.from_numpy(np.stack([lesson[key] for lesson in lessons])) for key in lessons[0]}
        # A head that cannot count on any one channel leans less on the quirks of these sets.
        kept = functional.dropout(torch.ones(len(chosen), 1, 1, CHANNELS), CHANNEL_DROPOUT)
        features = batch.pop("features").to(PRECISION).mul_((kept / STEPS_PER_DEVIATION).to(PRECISION))
        with torch.autocast("cpu", torch.bfloat16, enabled=PRECISION is torch.bfloat16):
            prediction = head(features.permute(0, 3, 1, 2))
        loss = loss_of(prediction, {key: value.flatten(1, 2) for key, value in batch.items()})
        head.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(head.parameters(), 5)
        optimisers.step(LEARNING_RATE * min((step + 1) / 50, 1, (1 - step / len(batches)) / 0.8))
        recent.append(loss.item())
        if (step + 1) % max(1, len(batches) // 20) == 0:
            minutes_left = (time.monotonic() - started) / (step + 1) * (len(batches) - step - 1) / 60
            progress = f"step {step + 1} of {len(batches)}, loss {np.mean(recent):.3f}"
            print(f"{progress}, {minutes_left:.0f} min left", file=sys.stderr)
            recent.clear()


def batches_of(numbers: Sequence[int], chance: random.Random) -> Iterator[list[int]]:
    """One pass over the lessons, in batches of one size of scene."""
    waiting: dict[tuple[int, int], list[int]] = {}
    for number in chance.sample(numbers, len(numbers)):
        width, height = size = size_of(number)
        waiting.setdefault(size, []).append(number)
        if len(waiting[size]) * width * height >= BATCH_PATCHES * PATCH_PX**2:
            yield waiting.pop(size)
    yield from waiting.values()


def loss_of(prediction: Prediction, truth: Batch) -> Tensor:
    """Task-aligned, after TOOD: of a subject's patches, those that box it best learn to score high.

    The rest learn its box too, but to keep quiet. Owning follows outlines, not boxes, so that fish which lie
    side by side at an angle, and people who overlap, each have patches of their own.
    """
    is_owned = truth["kinds"] != NO_OWNER
    pictures, patches = is_owned.nonzero(as_tuple=True)
    kinds = truth["kinds"][is_owned]
    subjects, owner = torch.unique(pictures * 256 + truth["owners"][is_owned], return_inverse=True)
    overlap, generalised = overlaps(prediction.boxes[is_owned], truth["boxes"][is_owned])

    with torch.no_grad():
        merit = prediction.scores[pictures, patches, kinds].sigmoid().sqrt() * overlap**4 + 1e-9
        table = torch.zeros(len(subjects), is_owned.shape[1]).index_put((owner, patches), merit)
        best = table.topk(CHOSEN_PATCHES).values
        best_overlap = torch.zeros(len(subjects)).scatter_reduce(0, owner, overlap, "amax")
        # The root keeps a small subject, whose box is never exact, from scoring as a doubtful one.
        quality = merit / best[owner, 0] * best_overlap[owner].sqrt() * (merit >= best[owner, -1])
        targets = torch.zeros_like(prediction.scores).index_put((pictures, patches, kinds), quality)
        counts = ~truth["doubt"] | (targets > 0)
        box_weights = quality + 1 / torch.bincount(owner)[owner]

    surprise = functional.binary_cross_entropy_with_logits(prediction.scores, targets, reduction="none")
    cover = functional.binary_cross_entropy_with_logits(prediction.cover, truth["cover"], reduction="none")
    total = (surprise * counts).sum() + 2.5 * ((1 - generalised) * box_weights).sum()
    starts, ends = truth["boxes"][is_owned].chunk(2, 1)
    astray = (prediction.votes[is_owned] - (starts + ends) / 2).abs() / (ends - starts + PATCH_PX)
    total += 10 * (astray.sum(1) / torch.bincount(owner)[owner]).sum()
    total += 0.1 * (cover * counts).sum() + 6 * kinship_loss(prediction, truth)
    return total / BATCH_PATCHES * 40


def kinship_loss(prediction: Prediction, truth: Batch) -> Tensor:
    """How badly a few patches of each subject pick out the rest of it, summed over the subjects."""
    owners = truth["owners"]
    sizes = torch.zeros(len(owners), 256).scatter_add(1, owners, torch.ones(owners.shape)).gather(1, owners)
    odds = (owners > 0) / sizes.sqrt()
    asked = torch.multinomial(odds + 1e-9, ASKED_PATCHES)
    own = owners.gather(1, asked)
    peers = (own[:, :, None] == own[:, None]).sum(2)
    logits = prediction.queries[torch.arange(len(asked))[:, None], asked] @ prediction.keys.mT
    same = (own[:, :, None] == owners[:, None]).float()
    size = same.sum(2)
    # Claiming a neighbour's patch merges two subjects, which is worse than claiming some deck.
    weights = 1 + 2 * (1 - same) * (owners > 0)[:, None]
    surprises = functional.binary_cross_entropy_with_logits(logits, same, weights, reduction="none")
    surprise = surprises.sum(2) / (size + 8)
    dice = 1 - 2 * (logits.sigmoid() * same).sum(2) / (logits.sigmoid().sum(2) + size)
    return ((dice + 0.5 * surprise) * (own > 0) / peers).sum()
