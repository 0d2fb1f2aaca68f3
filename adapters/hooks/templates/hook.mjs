// A hook module to start from. It puts each file to http://HOST:PORT/videos/CAMERA/TIMESTAMP.
//   deckwatch import FOLDER hook.mjs --host localhost --port 8080 -d '{"token": "..."}'
import { openAsBlob } from "node:fs";

/** @typedef {import("./hook-module.d.ts").HookModule} HookModule */

const settings = {};

/** @type {HookModule["set_hook_data"]} */
export const set_hook_data = (data) => Object.assign(settings, data);

/** @type {HookModule["register_camera"]} */
export const register_camera = (name) => ({ camera_id: name });

/** @type {HookModule["post_video_content"]} */
export const post_video_content = async (_camera_name, camera_id, filepath, timestamp, { host, port }) => {
  const url = `http://${host}:${port}/videos/${encodeURIComponent(String(camera_id))}/${timestamp}`;
  const headers = { authorization: `Bearer ${settings.token}`, "content-type": "video/mp4" };
  const response = await fetch(url, { method: "PUT", headers, body: await openAsBlob(filepath) });
  if (!response.ok) settings.logger.error(`The server answered ${response.status}.`);
  return response.ok;
};
