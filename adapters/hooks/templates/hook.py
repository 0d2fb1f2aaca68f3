"""A hook module to start from. It puts each file to http://HOST:PORT/videos/CAMERA/TIMESTAMP.

deckwatch import FOLDER hook.py --host localhost --port 8080 -d '{"token": "..."}'
"""

import os
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

settings: "dict[str, Any]" = {}


def set_hook_data(data: "dict[str, Any]") -> None:
    """Called with `logger` and the hook data, and again with `registered_cameras`."""
    settings.update(data)


def register_camera(camera_name: str, **address: Any) -> "dict[str, str]":
    return {"camera_id": camera_name}


def post_video_content(
    camera_name: str, camera_id: str, filepath: str, timestamp: str, location: Any, host: str, port: str
) -> bool:
    """False ends the run, and the next one starts at this file."""
    url = "http://{}:{}/videos/{}/{}".format(host, port, quote(camera_id, safe=""), timestamp)
    headers = {
        "Authorization": "Bearer {}".format(settings.get("token")),
        "Content-Type": "video/mp4",
        "Content-Length": str(os.path.getsize(filepath)),
    }
    try:
        with open(filepath, "rb") as video, urlopen(Request(url, video, headers, method="PUT"), timeout=60):
            return True
    except HTTPError as error:
        settings["logger"].error("The server answered %s.", error.code)
        return False
