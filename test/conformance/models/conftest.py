"""Keeps every library off the network. They read these settings as they load, so this comes first."""

import os
import sys
import tempfile

import pytest

SETTINGS_FOLDER = tempfile.TemporaryDirectory()
os.environ.update(
    ORT_DISABLE_TELEMETRY="1",
    YOLO_OFFLINE="true",
    YOLO_AUTOINSTALL="false",
    YOLO_CONFIG_DIR=SETTINGS_FOLDER.name,
    YOLO_VERBOSE="false",
)


def refuse_network(event: str, args: tuple[object, ...]) -> None:
    """Ultralytics fetches a weights file that it misses even when told that it is offline."""
    runs_curl = event == "subprocess.Popen" and "curl" in str(args[0])
    if runs_curl or event in (
        "socket.getaddrinfo",
        "socket.gethostbyname",
        "socket.connect",
        "socket.sendto",
    ):
        # Not an Exception, so that no retry loop swallows it.
        pytest.fail(f"a library tried to use the network: {event} {args[:2]}")


sys.addaudithook(refuse_network)

from ultralytics import settings  # noqa: E402

settings.update({"sync": False})
