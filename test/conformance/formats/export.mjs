// `export.mjs FORMAT OUT` exports the events on standard input, which the checks can then shape freely.
import { json } from "node:stream/consumers";
import { exportEvents } from "../../../dist/adapters/exports/export.js";
import { Ffmpeg } from "../../../dist/agent/media/ffmpeg.js";
import { ffmpegSettings } from "../../../dist/agent/media/settings.js";

const [format, out] = process.argv.slice(2);
const ffmpeg = () => new Ffmpeg(ffmpegSettings.parse({}));
const input = { events: await json(process.stdin), ffmpeg, signal: new AbortController().signal };
console.log(JSON.stringify(await exportEvents(format, out, input)));
