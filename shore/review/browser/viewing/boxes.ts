import type { Box, TracksFile } from "../../../../agent/protocol/tracks.ts";

/** Between samples further apart than this the object may have been anywhere, so no box is drawn. */
const LONGEST_INTERPOLATION_MS = 3000;
const LINGER_MS = 300;

export interface CaptionedBox {
  caption: string;
  box: Box;
}

/** Gives the objects' boxes at any instant, by interpolating between samples. */
export function boxesOverTime({ tracks }: TracksFile): (timeMs: number) => CaptionedBox[] {
  const timed = tracks.map(({ label, species, points }) =>
    points.map((point) => ({
      ...point,
      caption: `${species?.label ?? label} ${point.score.toFixed(2)}`,
      timeMs: Date.parse(point.time),
    })),
  );
  return (timeMs) =>
    timed.flatMap((points) => {
      const index = points.findLastIndex((point) => point.timeMs <= timeMs);
      const [from, to] = [points[index], points[index + 1]];
      if (!from || !to || to.timeMs - from.timeMs > LONGEST_INTERPOLATION_MS)
        return [from, to].find((point) => point && Math.abs(point.timeMs - timeMs) <= LINGER_MS) ?? [];
      const share = (timeMs - from.timeMs) / (to.timeMs - from.timeMs);
      const box = from.box.map((edge, side) => edge + ((to.box[side] as number) - edge) * share) as Box;
      return { ...from, box };
    });
}
