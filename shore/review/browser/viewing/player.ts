// Plays one camera large and the others beside it, all at the same moment.
import type { CameraAt, HeldEvent, Piece } from "../../api.ts";
import { reasonOf, utc } from "../../shared/wording.ts";
import { fill, h } from "../dom.ts";
import { keyedButtons } from "../keys.ts";
import { announce, choice } from "../parts.ts";
import { fileUrl, vesselPath } from "../places.ts";
import { get } from "../server.ts";
import { stillOf } from "../stills.ts";
import { boxesOverTime } from "./boxes.ts";
import { type Angle, Screen } from "./screen.ts";

const SPEEDS = [0.25, 0.5, 1, 2, 4, 8];
const SPEED_KEY = "deckwatch-speed";
const JUMP_MS = 5000;
/** How far another camera may drift from the main one: while playing at normal speed, and while paused. */
const DRIFT_MS = { playing: 250, paused: 10 };

export type Player = Awaited<ReturnType<typeof player>>;

/** The angles in `own` come first, then other cameras with footage. `runsOn` plays on past a clip's end. */
export async function player(
  vessel: string,
  own: Angle[],
  startMs: number,
  signal: AbortSignal,
  { runsOn = false } = {},
) {
  const cameras = own[0]?.camera
    ? await get<CameraAt[]>(
        `${vesselPath(vessel, "cameras")}?time=${new Date(startMs).toISOString()}`,
        signal,
      )
    : [];
  const angles: Angle[] = [
    ...own.map((angle) => ({
      ...angle,
      line: angle.line ?? cameras.find(({ camera }) => camera === angle.camera)?.line ?? null,
    })),
    ...cameras.filter(({ camera }) => !own.some((angle) => angle.camera === camera)),
  ];
  const screens = angles.map((angle) => new Screen(vessel, angle, signal));
  const main = (): Screen => screens[0] as Screen;
  const skewOf = (screen: Screen): number => (screen.angle.skewMs ?? 0) - (main().angle.skewMs ?? 0);
  const nowMs = (): number => main().timeMs ?? startMs;
  let isPlaying = true;

  const speed = choice(
    "speed",
    SPEEDS.map((one) => [String(one), `${one}×`]),
  );
  speed.ariaLabel = "Speed";
  speed.value = localStorage.getItem(SPEED_KEY) ?? "1";
  speed.value ||= "1";
  speed.addEventListener("change", () => {
    localStorage.setItem(SPEED_KEY, speed.value);
    speed.blur();
  });
  function changeSpeed(by: 1 | -1): void {
    speed.selectedIndex = Math.min(SPEEDS.length - 1, Math.max(0, speed.selectedIndex + by));
    speed.dispatchEvent(new Event("change"));
  }

  async function seek(timeMs: number): Promise<boolean> {
    const isThere = await main().seek(timeMs);
    if (!isThere && !signal.aborted)
      announce(`No footage of ${main().angle.camera} at ${utc(timeMs)} is here.`);
    return isThere;
  }
  function setPlaying(playing: boolean): void {
    isPlaying = playing;
    (play.firstChild as Text).data = playing ? "Pause" : "Play";
    const { video } = main();
    if (playing) video?.play().catch(() => {});
    else video?.pause();
  }
  // Frame steps are queued, so that a held key skips no frame.
  let stepping: Promise<unknown> = Promise.resolve();
  function step(way: 1 | -1): void {
    setPlaying(false);
    stepping = stepping
      .then(async () =>
        seek(
          (await main().nextFrame(way)) ?? (way > 0 ? Date.parse(main().piece?.end ?? "") + 2 : nowMs() - 10),
        ),
      )
      .catch((error: unknown) => signal.aborted || announce(reasonOf(error), "bad"));
  }
  async function lead(screen: Screen | undefined): Promise<void> {
    if (!screen || screen === main()) return;
    await screen.seek(nowMs() + skewOf(screen));
    screens.push(...screens.splice(0, screens.indexOf(screen)));
    arrange();
  }

  const { keys, keyed } = keyedButtons();
  const play = keyed("Pause", " ", () => setPlaying(!isPlaying), "Space");
  const scrubber = h("input", { type: "range", min: 0, max: 1000, "aria-label": "Position in the video" });
  scrubber.addEventListener("input", () => {
    const { video } = main();
    if (video?.duration) video.currentTime = (video.duration * scrubber.valueAsNumber) / 1001;
  });
  const [wall, others, clock] = [h("div", { class: "wall" }), h("div", { class: "others" }), h("time")];
  const isShown = (screen: Screen): boolean => !screen.element.hidden;
  const nextCamera = keyed("Camera", "v", () => lead(screens.slice(1).find(isShown)));
  const controls = h(
    "div",
    { class: "controls" },
    h("div", { class: "progress" }, scrubber, clock),
    play,
    Object.assign(
      keyed("‹", ",", () => step(-1)),
      { ariaLabel: "Frame back" },
    ),
    Object.assign(
      keyed("›", ".", () => step(1)),
      { ariaLabel: "Frame forward" },
    ),
    speed,
    keyed("Zoom", "z", () => main().toggleZoom()),
    keyed("Boxes", "b", () => wall.classList.toggle("bare")),
    nextCamera,
    // The whole page goes full screen, so that it stays so from one catch to the next.
    keyed("Full screen", "f", () =>
      document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen(),
    ),
  );
  Object.assign(keys, {
    "-": () => changeSpeed(-1),
    "+": () => changeSpeed(1),
    "=": () => changeSpeed(1),
    "shift+arrowleft": () => seek(nowMs() - JUMP_MS),
    "shift+arrowright": () => seek(nowMs() + JUMP_MS),
  });
  function arrange(): void {
    main().element.hidden = false;
    fill(wall, main().element, fill(others, ...screens.slice(1).map(({ element }) => element)));
  }
  for (const screen of screens) screen.element.addEventListener("click", () => lead(screen));

  const seeking = new Set<Screen>();
  function follow(screen: Screen, timeMs: number, isMoving: boolean): void {
    const driftMs = Math.abs((screen.timeMs ?? Infinity) - timeMs);
    if (
      seeking.has(screen) ||
      screen.video?.seeking ||
      driftMs <= (isMoving ? DRIFT_MS.playing * Math.max(1, Number(speed.value)) : DRIFT_MS.paused)
    )
      return;
    seeking.add(screen);
    void screen.seek(timeMs).then((isThere) => {
      seeking.delete(screen);
      // A camera with no footage of this moment is blanked, or its last picture would pass for this moment.
      screen.element.classList.toggle("astray", !isThere && !!screen.video);
      screen.element.hidden = screen !== main() && !screen.video && !screen.angle.still;
    });
  }

  let ended: HTMLVideoElement | undefined;
  function tick(): void {
    if (signal.aborted) return;
    requestAnimationFrame(tick);
    const { video, piece } = main();
    controls.hidden = !video;
    nextCamera.hidden = !screens.slice(1).some(isShown);
    if (video?.ended && piece && isPlaying && ended !== video) {
      ended = video;
      if (runsOn) void seek(Date.parse(piece.end) + 2).then(setPlaying);
      else setPlaying(false);
    }
    if (!video?.ended) ended = undefined;
    const isMoving = !!video && !video.paused;
    for (const screen of screens) {
      if (screen !== main()) follow(screen, nowMs() + skewOf(screen), isMoving);
      else screen.element.classList.remove("astray");
      screen.paint();
      if (!screen.video) continue;
      screen.video.playbackRate = Number(speed.value);
      if (screen === main() || screen.video.paused !== isMoving) continue;
      if (!isMoving) screen.video.pause();
      else if (!screen.video.ended && !screen.element.classList.contains("astray"))
        screen.video.play().catch(() => {});
    }
    // A video that has just been loaded or converted starts by itself.
    if (video && video.readyState < video.HAVE_CURRENT_DATA) video.autoplay = isPlaying;
    const time = `${utc(nowMs())}.${String(Math.floor(nowMs()) % 1000)
      .padStart(3, "0")
      .slice(0, 2)} UTC`;
    if (clock.textContent !== time) clock.textContent = time;
    if (video?.duration) scrubber.valueAsNumber = (1000 * video.currentTime) / video.duration;
  }

  for (const screen of screens.slice(1)) screen.element.hidden = !screen.angle.still;
  arrange();
  if (main().angle.camera) {
    const { piece } = main().angle;
    await main().seek(
      piece ? Math.min(Date.parse(piece.end) - 1, Math.max(startMs, Date.parse(piece.start))) : startMs,
    );
  }
  requestAnimationFrame(tick);
  controls.hidden = !main().video;
  if (main().video) (main().video as HTMLVideoElement).autoplay = true;
  return {
    element: h("div", { class: "player" }, wall, controls),
    keys,
    main,
    nowMs,
    seek,
    pause: () => setPlaying(false),
  };
}

/** The best that has arrived of an event: its clip, else its preview, else its still. */
export async function angleOf(
  vessel: string,
  { event, held }: HeldEvent,
  signal: AbortSignal,
): Promise<Angle> {
  const kind = (["clip", "preview"] as const).find((one) => held.includes(one));
  const file = kind && event[kind];
  const piece: Piece | undefined =
    kind && file ? { ...file, kind, path: `events/${event.id}/${kind}?sha256=${file.sha256}` } : undefined;
  const boxesAt = held.includes("tracks")
    ? await fetch(fileUrl(vessel, event, "tracks"), { signal })
        .then((response) => response.json())
        .then(boxesOverTime)
        .catch(() => void (signal.aborted || announce("The boxes could not be read.", "bad")))
    : undefined;
  return {
    camera: event.camera ?? "",
    line: event.line ?? null,
    piece,
    boxesAt,
    still: stillOf(vessel, event),
  };
}
