"""A hook in the signature that video-importer's code calls. It logs what it is given."""

import json

data = {}


def set_hook_data(more):
    data.update(more)


def register_camera(camera_name, host=None, port=None):
    return {"camera_id": "id-" + camera_name}


def post_video_content(camera_name, camera_id, filepath, timestamp, host=None, port=None, location=None):
    assert isinstance(location, tuple)
    given = [camera_name, camera_id, filepath, timestamp, location, host, port]
    data["logger"].info(json.dumps(given + [data.get("plan"), data.get("site"), data["registered_cameras"]]))
    return True
