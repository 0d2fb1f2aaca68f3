"""The training loop.

Making a scene and running the base network on it costs several times as much as a training step on
it. So each scene's features stay in a pool for a while and are learnt from repeatedly, most often
those that caused false alarms.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from .base import PRECISION, BaseNetwork
from .head import Features, Head
from .loss import NOTHING, scene_losses
from .optimisers import Optimisers
from .scenes import Scenes

SCENE_SIZES_PX = [(300, 169), (300, 212), (240, 256)]
BATCH_SCENES = 32
NEW_SCENES_PER_STEP = 8
POOL_SCENES = 700
LEARNING_RATE = 2e-3


@dataclass
class Lesson:
    features: Features
    boxes: Tensor
    classes: Tensor
    false_alarms: float = 2


def fit(head: Head, base: BaseNetwork, scenes: Scenes, steps: int) -> None:
    # The second core makes scenes, which gains more than splitting such small convolutions.
    torch.set_num_threads(1)
    optimisers = Optimisers(head, outputs=("box", "presence", "species"), weight_decay=0.1)
    pools: list[list[Lesson]] = [[] for _ in SCENE_SIZES_PX]
    started, recent = time.monotonic(), []
    for step, fresh in enumerate(new_lessons(base, scenes, steps)):
        pool = pools[step % len(pools)]
        pool[:] = pool[-POOL_SCENES:] + fresh
        rate = LEARNING_RATE * min((step + 1) / 50, 1, (1 - step / steps) / 0.7)
        recent.append(learn(head, draw_batch(pool), optimisers, rate))
        if (step + 1) % max(1, steps // 20) == 0:
            minutes_left = (time.monotonic() - started) / (step + 1) * (steps - step - 1) / 60
            progress = f"step {step + 1} of {steps}, loss {np.mean(recent):.2f}, {minutes_left:.0f} min left"
            print(progress, file=sys.stderr)
            recent.clear()


def new_lessons(base: BaseNetwork, scenes: Scenes, steps: int) -> Iterator[list[Lesson]]:
    """Each step's new lessons, made while the step before it runs."""

    def lesson(width: int, height: int) -> Lesson:
        scene = scenes.make(width, height)
        boxes = torch.from_numpy(np.array([*scene.boxes, (0, 0, 1, 1)], np.float32))
        return Lesson(base.features(scene.image), boxes, torch.tensor([*scene.classes, NOTHING]))

    def lessons(step: int) -> list[Lesson]:
        return [lesson(*SCENE_SIZES_PX[step % len(SCENE_SIZES_PX)]) for _ in range(NEW_SCENES_PER_STEP)]

    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(lessons, 0)
        for step in range(steps):
            ready, coming = coming.result(), maker.submit(lessons, step + 1)
            yield ready


def draw_batch(pool: list[Lesson]) -> list[Lesson]:
    odds = torch.tensor([0.4 + min(lesson.false_alarms, 2) for lesson in pool])
    return [pool[index] for index in torch.multinomial(odds, min(BATCH_SCENES, len(pool))).tolist()]


def learn(head: Head, batch: list[Lesson], optimisers: Optimisers, rate: float) -> float:
    maps = zip(*(lesson.features for lesson in batch), strict=True)
    with torch.autocast("cpu", torch.bfloat16, enabled=PRECISION is torch.bfloat16):
        prediction = head(Features(*(torch.stack(one).permute(0, 3, 1, 2) for one in maps)))
    boxes = pad_sequence([lesson.boxes for lesson in batch], batch_first=True)
    classes = pad_sequence([lesson.classes for lesson in batch], batch_first=True, padding_value=NOTHING)
    losses, false_alarms = scene_losses(prediction, boxes, classes)
    for lesson, amount in zip(batch, false_alarms.tolist(), strict=True):
        lesson.false_alarms = amount

    loss = losses.mean()
    head.zero_grad()
    torch.autograd.backward(loss)
    torch.nn.utils.clip_grad_norm_(head.parameters(), 10)
    optimisers.step(rate)
    return loss.item()
