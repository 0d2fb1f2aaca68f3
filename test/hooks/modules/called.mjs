// A JavaScript hook that logs what it is given.
const data = {};

export const set_hook_data = (more) => Object.assign(data, more);
export const register_camera = async (name) => ({ camera_id: `id-${name}` });

export async function post_video_content(camera, id, file, timestamp, { location, host, port }) {
  const given = [camera, id, file, timestamp, location, host, port];
  data.logger.info(JSON.stringify([...given, data.plan, data.site, data.registered_cameras]));
  return true;
}
