"""Seeded randomness for making scenes."""

import math
import random

import numpy as np


class Chance(random.Random):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.arrays = np.random.default_rng(seed)

    def happens(self, probability: float) -> bool:
        return self.random() < probability

    def scale(self, low: float, high: float) -> float:
        """A factor or size for which halving is as likely as doubling."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def colour(self) -> tuple[float, ...]:
        grey, saturation = self.uniform(0, 255), self.random()
        return tuple(grey + (self.uniform(0, 255) - grey) * saturation for _ in range(3))
