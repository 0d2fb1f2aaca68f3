import type { TracksFile } from "../../../agent/protocol/tracks.ts";
import type { EventDetail } from "../api.ts";
import { boxesOverTime } from "./boxes.ts";
import { fill, h } from "./dom.ts";
import { drawBox } from "./parts.ts";
import { fileUrl } from "./places.ts";
import { frame, stillOf } from "./stills.ts";
import { utc } from "./wording.ts";

/** Plays the file as it is. If the browser cannot, as with H.265 and MJPEG, it asks for a converted copy. */
function load(video: HTMLVideoElement, url: string, say: (text: string) => void): void {
  let isConverted = false;
  const convert = async () => {
    if (isConverted) {
      const answer = await fetch(video.src, { headers: { range: "bytes=0-0" } }).catch(() => undefined);
      return say(answer && !answer.ok ? await answer.text() : "The video cannot be played.");
    }
    isConverted = true;
    say("Converting the video for this browser…");
    video.src = `${url}&playable=1`;
  };
  video.addEventListener("error", convert);
  video.addEventListener("loadeddata", () => (video.videoWidth === 0 ? convert() : say("")));
  video.src = url;
}

async function boxesOf(vessel: string, { event, held }: EventDetail, signal: AbortSignal) {
  if (!held.includes("tracks")) return undefined;
  const response = await fetch(fileUrl(vessel, event, "tracks"), { signal });
  return boxesOverTime((await response.json()) as TracksFile);
}

/** The best that has arrived of an event: its clip, else its preview, else its still. */
export function player(vessel: string, detail: EventDetail, signal: AbortSignal) {
  const { event, held } = detail;
  const kind = (["clip", "preview"] as const).find((one) => held.includes(one));
  const file = kind && event[kind];
  if (!kind || !file) return { stage: h("div", { class: "stage" }, stillOf(vessel, event)) };

  const zeroMs = Date.parse(file.start);
  const poster = held.includes("still") && fileUrl(vessel, event, "still");
  // In full screen a browser shows the video alone, without the boxes.
  const video = h("video", {
    controls: true,
    autoplay: true,
    playsinline: true,
    controlslist: "nofullscreen",
    poster,
  });
  const [boxes, message, clock] = [
    h("div", { class: "boxes" }),
    h("p", { class: "message", role: "status" }),
    h("span"),
  ];
  video.muted = true;
  video.addEventListener("loadedmetadata", () => {
    video.currentTime = Math.max(0, Date.parse(event.start) - zeroMs) / 1000;
  });
  load(video, fileUrl(vessel, event, kind), (text) => fill(message, text));
  signal.addEventListener("abort", () => video.pause());

  let boxesAt: Awaited<ReturnType<typeof boxesOf>>;
  let drawnMs: number | undefined;
  const draw = () => {
    if (signal.aborted) return;
    requestAnimationFrame(draw);
    const timeMs = zeroMs + video.currentTime * 1000;
    if (timeMs === drawnMs || video.readyState < video.HAVE_CURRENT_DATA) return;
    drawnMs = timeMs;
    fill(clock, `${utc(timeMs)} UTC`);
    fill(
      boxes,
      ...(boxesAt?.(timeMs) ?? []).map(({ box, label, score }) =>
        drawBox(box, `${label} ${score.toFixed(2)}`),
      ),
    );
  };
  boxesOf(vessel, detail, signal).then(
    (found) => {
      [boxesAt, drawnMs] = [found, undefined];
    },
    () => fill(message, "The boxes could not be read."),
  );
  draw();
  return { stage: h("div", { class: "stage" }, frame(file, video, boxes), message), video, clock };
}
