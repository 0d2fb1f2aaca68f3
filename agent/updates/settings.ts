import { z } from "zod";
import type { CountingSettings } from "../events/settings.ts";
import type { Update } from "../protocol/update.ts";
import { entryOf } from "../vision/model/labels.ts";
import type { DetectorSettings } from "../vision/settings.ts";

const KEY_HINT = 'give the 64 characters that "deckwatch shore update-key" printed';

export const updateSettings = z.strictObject({
  key: z
    .string(KEY_HINT)
    .trim()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, KEY_HINT)
    .optional(),
  checkHours: z.number().min(0.01).default(6),
});
export type UpdateSettings = z.infer<typeof updateSettings>;

/**
 * The settings with an update's lines and masks. Where the update gives a camera no line or no masks, the box
 * keeps its own, since the reviewer ashore could not see them.
 */
export function withCameras<Settings extends { detector: DetectorSettings; counting: CountingSettings }>(
  settings: Settings,
  { cameras }: Pick<Update, "cameras"> = { cameras: [] },
): Settings {
  const { detector, counting } = settings;
  const lines = cameras.flatMap(({ camera, line }) => (line ? [[camera, line]] : []));
  const masked = cameras.flatMap(({ camera, masks }) =>
    masks.length > 0 ? [[camera, { ...entryOf(detector.cameras, camera), ignore: masks }]] : [],
  );
  return {
    ...settings,
    detector: { ...detector, cameras: { ...detector.cameras, ...Object.fromEntries(masked) } },
    counting: { ...counting, lines: { ...counting.lines, ...Object.fromEntries(lines) } },
  };
}
