import os from "node:os";
import path from "node:path";
import { z } from "zod";
import { hookSettings } from "../../../adapters/hooks/settings.ts";
import { companionSettings } from "../../companions/settings.ts";
import { countingSettings, eventSettings } from "../../events/settings.ts";
import { clipSettings, ffmpegSettings } from "../../media/settings.ts";
import { privacySettings } from "../../pipeline/clips/privacy-settings.ts";
import { samplingSettings } from "../../pipeline/examine/sampling.ts";
import { pathFrom, readYamlFile } from "../../platform/yaml.ts";
import { vesselSchema } from "../../protocol/event.ts";
import { serviceSections } from "../../service/settings.ts";
import { Namer } from "../../sources/naming/naming.ts";
import { namingSettings } from "../../sources/settings.ts";
import { updateSettings } from "../../updates/settings.ts";
import { uplinkSettings } from "../../uplink/settings.ts";
import { detectorSettings } from "../../vision/settings.ts";
import { voyageSettings } from "../../voyage/settings.ts";
import type { CommonOptions } from "../options.ts";

/**
 * The schema of a settings file in `folder`, against which paths resolve. Each stage declares its section.
 */
export function settingsSchema(folder: string) {
  return z.strictObject({
    vessel: vesselSchema.optional(),
    state: pathFrom(folder).prefault(defaultStateFolder()),
    workers: z.int().min(1).max(64).optional(),
    naming: namingSettings.prefault({}),
    ffmpeg: ffmpegSettings.prefault({}),
    sampling: samplingSettings.prefault({}),
    detector: detectorSettings(folder).prefault({}),
    events: eventSettings.prefault({}),
    counting: countingSettings.prefault({}),
    clips: clipSettings.prefault({}),
    companions: companionSettings.prefault({}),
    privacy: privacySettings(folder).prefault({}),
    voyage: voyageSettings(folder).prefault({}),
    uplink: uplinkSettings(folder).prefault({}),
    updates: updateSettings.prefault({}),
    hook: hookSettings(folder).optional(),
    ...serviceSections(folder),
  });
}

export type Settings = z.infer<ReturnType<typeof settingsSchema>>;

function defaultStateFolder(): string {
  return path.join(process.env.XDG_STATE_HOME || path.join(os.homedir(), ".local/state"), "deckwatch");
}

export function settingsFileOf(options: CommonOptions): string | undefined {
  return (options.config ?? process.env.DECKWATCH_CONFIG) || undefined;
}

export function loadSettings(options: CommonOptions): Settings {
  const file = settingsFileOf(options);
  const settings = file
    ? readYamlFile(file, settingsSchema(path.dirname(file)))
    : settingsSchema(".").parse({});
  return options.state === undefined ? settings : { ...settings, state: path.resolve(options.state) };
}

export function namerOf({ naming, detector, counting }: Settings): Namer {
  return new Namer(naming, Object.keys({ ...detector.cameras, ...counting.lines }).sort());
}
