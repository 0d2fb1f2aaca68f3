// Shows one camera at a UTC time: whichever video contains that moment, with boxes and the rail over it.
import { brush } from "d3-brush";
import { select } from "d3-selection";
import { zoom, zoomIdentity, zoomTransform } from "d3-zoom";
import type { Box } from "../../../../agent/protocol/tracks.ts";
import type { CameraAt, Piece } from "../../api.ts";
import { reasonOf } from "../../shared/wording.ts";
import { type Child, fill, h, svg } from "../dom.ts";
import { drawBox } from "../parts.ts";
import { vesselPath } from "../places.ts";
import { get } from "../server.ts";
import { frame } from "../stills.ts";
import type { CaptionedBox } from "./boxes.ts";

export interface Angle extends CameraAt {
  /** How far this camera's clock is ahead of the first angle's. */
  skewMs?: number;
  /** The video to begin with. Without it, the server is asked for one. */
  piece?: Piece;
  /** Shown where there is no video. */
  still?: Child;
  boxesAt?(timeMs: number): CaptionedBox[];
}

const ZOOMED = 2.5;
/** After a lookup finds no footage, the next is made only for a moment at least this far from it. */
const LOOKUP_STEP_MS = 1000;

export class Screen {
  readonly element: HTMLElement;
  piece: Piece | undefined;
  video: HTMLVideoElement | undefined;
  private readonly lens = h("div", { class: "lens" });
  private readonly boxes = h("div", { class: "boxes" });
  private readonly message = h("p", { class: "message", role: "status" });
  private readonly zooming = zoom<HTMLElement, unknown>().scaleExtent([1, 8]);
  private lookup: { timeMs: number; done: Promise<void> } | undefined;
  private frameTimes: Promise<number[]> | undefined;
  private drawnMs: number | undefined;

  constructor(
    private readonly vessel: string,
    readonly angle: Angle,
    private readonly signal: AbortSignal,
  ) {
    this.element = h(
      "div",
      { class: "stage" },
      this.lens,
      h("span", { class: "camera" }, angle.camera),
      this.message,
    );
    this.zooming
      .filter((event) => !this.element.querySelector(".drawing") && !event.button)
      .on("start", () =>
        this.zooming.translateExtent([
          [0, 0],
          [this.element.clientWidth, this.element.clientHeight],
        ]),
      )
      .on("zoom", ({ transform: { x, y, k } }) =>
        this.lens.style.setProperty("transform", `translate(${x}px, ${y}px) scale(${k})`),
      );
    select(this.element).call(this.zooming);
    fill(this.lens, angle.still);
    signal.addEventListener("abort", () => this.video?.pause());
  }

  get timeMs(): number | undefined {
    return this.piece && this.video && Date.parse(this.piece.start) + this.video.currentTime * 1000;
  }

  /** The query that names a moment of this camera. */
  at(timeMs: number): URLSearchParams {
    return new URLSearchParams({ camera: this.angle.camera, time: new Date(timeMs).toISOString() });
  }

  /** Shows a moment, loading another video if need be. With no footage, gives false and keeps the picture. */
  async seek(timeMs: number): Promise<boolean> {
    const holds = (piece?: Piece): piece is Piece =>
      !!piece && Date.parse(piece.start) <= timeMs && timeMs < Date.parse(piece.end);
    if (!holds(this.piece)) {
      if (holds(this.angle.piece)) this.load(this.angle.piece);
      else {
        if (!this.lookup || Math.abs(this.lookup.timeMs - timeMs) >= LOOKUP_STEP_MS)
          this.lookup = { timeMs, done: this.lookUp(timeMs) };
        await this.lookup.done;
      }
    }
    if (!holds(this.piece) || !this.video) return false;
    this.video.currentTime = (timeMs - Date.parse(this.piece.start)) / 1000;
    return true;
  }

  private async lookUp(timeMs: number): Promise<void> {
    try {
      const { piece } = await get<{ piece: Piece | null }>(
        `${vesselPath(this.vessel, "footage")}?${this.at(timeMs)}`,
        this.signal,
      );
      if (piece && this.lookup?.timeMs === timeMs) {
        this.load(piece);
        this.lookup = undefined;
      }
    } catch (error) {
      if (!this.signal.aborted) this.say(reasonOf(error));
    }
  }

  /** Plays the file as it is. If the browser cannot, as with H.265 and MJPEG, asks for a converted copy. */
  private load(piece: Piece): void {
    const url = `api/${vesselPath(this.vessel)}/${piece.path}`;
    const video = h("video", { playsinline: true, preload: "auto" });
    let isConverted = false;
    const convert = async () => {
      if (isConverted) {
        const answer = await fetch(video.src, { headers: { range: "bytes=0-0" } }).catch(() => undefined);
        return this.say(answer && !answer.ok ? await answer.text() : "The video cannot be played.");
      }
      isConverted = true;
      this.say("Converting the video for this browser…");
      const { currentTime } = video;
      video.src = `${url}&playable=1`;
      video.currentTime = currentTime;
    };
    video.addEventListener("error", convert);
    video.addEventListener("loadeddata", () => (video.videoWidth === 0 ? convert() : this.say("")));
    video.muted = true;
    video.src = url;
    this.video?.pause();
    [this.piece, this.video, this.frameTimes, this.drawnMs] = [piece, video, undefined, undefined];
    fill(this.lens, frame(piece, video, this.angle.line && railOf(this.angle.line), this.boxes));
  }

  say(text: string): void {
    fill(this.message, text);
  }

  /** Call it on every animation frame. `afresh` is for when the boxes have changed. */
  paint({ afresh = false } = {}): void {
    const { timeMs } = this;
    if (timeMs === undefined || (timeMs === this.drawnMs && !afresh)) return;
    this.drawnMs = timeMs;
    const captioned = this.angle.boxesAt?.(timeMs) ?? [];
    fill(this.boxes, ...captioned.map(({ box, caption }) => drawBox(box, caption)));
  }

  /** The time of the frame after or before the one shown. Undefined at the video's end. */
  async nextFrame(way: 1 | -1): Promise<number | undefined> {
    const { timeMs } = this;
    if (timeMs === undefined || !this.piece) return undefined;
    const within = Math.min(timeMs, Date.parse(this.piece.end) - 1);
    this.frameTimes ??= get<number[]>(
      `${vesselPath(this.vessel, "footage", "frames")}?${this.at(within)}`,
      this.signal,
    ).catch((error: unknown) => {
      this.frameTimes = undefined;
      throw error;
    });
    const times = await this.frameTimes;
    const next = times[times.findLastIndex((frameMs) => frameMs <= (this.timeMs ?? timeMs)) + way];
    // Just inside the frame, since a seek to its very start may show the one before.
    return next && next + 2;
  }

  /** Zooms in on the first box, or else on the middle. If already zoomed in, zooms out. */
  toggleZoom(): void {
    const [surface, outer] = [select(this.element), this.element.getBoundingClientRect()];
    if (zoomTransform(this.element).k > 1) return void this.zooming.transform(surface, zoomIdentity);
    const { x, y, width, height } = (
      this.element.querySelector(".box") ?? this.element
    ).getBoundingClientRect();
    this.zooming.translateExtent([
      [0, 0],
      [outer.width, outer.height],
    ]);
    this.zooming.scaleTo(surface, ZOOMED);
    this.zooming.translateTo(surface, x + width / 2 - outer.x, y + height / 2 - outer.y);
  }

  /** Lets a person draw a box, or adjust the one shown. The returned function ends that and gives the box. */
  beginBox(): () => Box | undefined {
    const [width, height] = [this.boxes.offsetWidth, this.boxes.offsetHeight];
    const layer = svg("svg", { class: "drawing", viewBox: `0 0 ${width} ${height}` }) as SVGSVGElement;
    let box = this.angle.boxesAt?.(this.timeMs ?? 0)[0]?.box;
    const brushing = brush<unknown>()
      .extent([
        [0, 0],
        [width, height],
      ])
      .handleSize(14)
      .on("end", ({ selection }) => {
        const corners: number[] | undefined = selection?.flat();
        box = corners?.map((edge, side) => Math.min(1, Math.max(0, edge / (side % 2 ? height : width)))) as
          | Box
          | undefined;
      });
    this.boxes.after(layer);
    const group = select(layer).append("g").call(brushing);
    if (box)
      brushing.move(group, [
        [box[0] * width, box[1] * height],
        [box[2] * width, box[3] * height],
      ]);
    return () => {
      layer.remove();
      return box;
    };
  }
}

function railOf({ from, to, inside }: NonNullable<CameraAt["line"]>): Element {
  const [x1, y1, x2, y2, x, y] = [...from, ...to, ...inside].map((fraction) => `${fraction * 100}%`);
  return svg(
    "svg",
    { class: "rail" },
    svg("line", { x1, y1, x2, y2 }),
    svg("circle", { cx: x, cy: y, r: 4 }),
  );
}
