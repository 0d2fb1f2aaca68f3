"""A hook in the signature that video-importer's manual gives. It logs what it is given."""

import json

data = {}


def set_hook_data(more):
    data.update(more)


def register_camera(camera_name, host=None, port=None):
    return {"camera_id": "id-" + camera_name}


def post_video_content(host, port, camera_name, camera_id, filepath, timestamp, latlng=None):
    assert isinstance(latlng, tuple)
    given = [camera_name, camera_id, filepath, timestamp, latlng, host, port]
    data["logger"].info(json.dumps(given + [data.get("plan"), data.get("site"), data["registered_cameras"]]))
    return True
