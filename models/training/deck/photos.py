"""The public pictures that the head learns from, with every person and fish in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..canvas import share_covered
from ..datasets import read_dataset
from ..pictures import Floats, Image, Picture, UsageError, decode
from .teacher import Guess, people_in

PERSON, FISH = 0, 1
SURE_SCORE = 0.9
# The side at which the teacher is shown each set whose people are unlabelled.
UNLABELLED_PEOPLE = {"no-fish": 576, "fish-photos": 352, "fish-market": 352}
SETS = ["crew", "nobody", "fish-underwater", *UNLABELLED_PEOPLE]


@dataclass
class Subject:
    """A person or a fish in a photo."""

    kind: int
    box: Floats
    """In pixels."""
    sure: bool = True
    """An unsure one is taught as neither present nor absent."""
    mask: Image | None = None
    """Which parts of its box it covers, where that could be worked out."""

    @property
    def length_px(self) -> float:
        return float((self.box[2:] - self.box[:2]).max())


@dataclass
class Photo:
    source: str
    file: Path
    subjects: list[Subject] = field(default_factory=list)

    def image(self) -> Image:
        image = decode(self.file.read_bytes())
        if image is None:
            raise UsageError(f"{self.file} is not a readable picture. Replace or remove it.")
        return image


def read_photos(data: Path, work: Path) -> list[Photo]:
    return [photo for source in SETS for photo in photos_of(source, read_dataset(data / source).train, work)]


def photos_of(source: str, pictures: Sequence[Picture], work: Path) -> Iterator[Photo]:
    if source == "no-fish":
        # These are frames of the cameras in crew's validation pictures.
        pictures = [picture for picture in pictures if not picture.file.name.startswith("cctv")]
    side_px = UNLABELLED_PEOPLE.get(source)
    guesses = people_in(pictures, side_px, work / f"people-{source}.json") if side_px else {}
    for picture in pictures:
        photo = Photo(source, picture.file)
        size = np.array(photo.image().shape[1::-1] * 2, np.float32)
        labelled = [
            Subject(PERSON if label.name == "person" else FISH, np.array(label.box, np.float32) * size)
            for label in picture.labels
        ]
        photo.subjects = with_guessed_people(labelled, guesses.get(picture.file.name, []), size)
        yield photo


def with_guessed_people(labelled: list[Subject], guesses: Sequence[Guess], size: Floats) -> list[Subject]:
    subjects = list(labelled)
    for *corners, score in sorted(guesses, key=lambda guess: -guess[4]):
        box = np.array(corners, np.float32) * size
        # The teacher repeats itself, and takes some fish for people.
        is_new = (box[2:] - box[:2]).min() >= 2 and not any(
            min(share_covered(box, other.box), share_covered(other.box, box)) > 0.7 for other in subjects
        )
        if is_new:
            subjects.append(Subject(PERSON, box, sure=score >= SURE_SCORE))
    return subjects
