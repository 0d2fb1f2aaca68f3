import type { FfmpegSettings } from "../media/settings.ts";
import type { PrivacySettings } from "../pipeline/clips/privacy-settings.ts";
import type { NamedSettings } from "../pipeline/unmatched-settings.ts";
import type { ServiceSettings } from "../service/settings.ts";
import type { VersionParts } from "../updates/versions.ts";
import type { UplinkSettings } from "../uplink/settings.ts";

/** The part of the settings that the checks read. */
export type BoxSettings = ServiceSettings &
  NamedSettings &
  VersionParts["settings"] & {
    ffmpeg: FfmpegSettings;
    privacy: PrivacySettings;
    uplink: UplinkSettings;
    voyage: { zones: string[] };
    hook?: { module: string; python: string; dataFile?: string | undefined } | undefined;
  };
