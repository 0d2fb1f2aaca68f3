"""The command behind scripts/train."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from .pictures import UsageError


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/train", description="Teaches Deckwatch's quick model your own species."
    )
    add = parser.add_argument
    add("datasets", nargs="+", type=Path, metavar="DATASET", help="a YOLO dataset or Supervisely project")
    add("--out", required=True, type=Path, metavar="FOLDER", help="where to write the model")
    add("--name", default="catch", type=model_name, help="the model's name (default: %(default)s)")
    add("--steps", default=1200, type=step_count, help="how long to train (default: %(default)s)")
    add("--one-class", metavar="LABEL", help="give every labelled thing this one label")
    add(
        "--extra",
        action="append",
        default=[],
        type=Path,
        metavar="DATASET",
        help="related pictures, drawn a quarter as often and left out of the figures; may be repeated",
    )
    add("--from-scratch", action="store_true", help="do not start from the quick model's fish head")
    return parser.parse_args()


def model_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", text):
        raise argparse.ArgumentTypeError("use letters, digits, dots and dashes, as it names the files")
    return text


def step_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("it must be a whole number, at least 1")
    return int(text)


def main() -> int:
    arguments = parse_arguments()
    # PyTorch takes seconds to load, which --help should not wait for.
    from .recipe import Options, train

    try:
        train(Options(**vars(arguments)))
    except UsageError as error:
        print(error, file=sys.stderr)
    except OSError as error:
        print(f"{error.filename}: {error.strerror}.", file=sys.stderr)
    except subprocess.CalledProcessError as error:
        return error.returncode
    except KeyboardInterrupt:
        return 130
    else:
        return 0
    return 2


if __name__ == "__main__":
    sys.exit(main())
