import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from samples import ROOT, Event

contacts: list[str] = []


def allow_only_loopback(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("socket.connect", "socket.sendto"):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host != "127.0.0.1":
        contacts.append(str(host))
        raise OSError(f"The checks may not contact {host}.")


# In place before any SDK is imported.
sys.addaudithook(allow_only_loopback)
os.environ["no_proxy"] = "127.0.0.1"


@pytest.fixture(autouse=True)
def no_other_host() -> Iterator[None]:
    """An SDK could swallow the refusal, so attempts are also counted."""
    yield
    assert contacts == []


def node(*arguments: str | Path) -> str:
    return subprocess.run(
        ["node", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.fixture(scope="session")
def scanned(tmp_path_factory: pytest.TempPathFactory) -> list[Event]:
    """The sightings of a real scan: two visits of a drawn deckhand. `source` is each one's video."""
    source, state = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("state")
    draw = """import { drawVideo } from "./dist/scripts/src/drawn-video.js";
        await drawVideo(process.argv[1], { seconds: 8, visits: [[3, 7]] });"""
    for name in ("deck-x-1743000000.mp4", "stern-x-1743000000.mp4"):
        node("--input-type=module", "--eval", draw, source / name)
        # Equal files would be one recording.
        with (source / name).open("ab") as video:
            video.write(b"\0\0\0\x0cfree" + name[:4].encode())
    node("dist/agent/cli/main.js", "scan", source, "--state", state)
    events: list[Event] = json.loads(node("dist/agent/cli/main.js", "events", "--state", state, "--json"))
    assert [event["kind"] for event in events] == ["sighting", "sighting"]
    return [{**event, "source": str(source / event["recordings"][0]["path"])} for event in events]
