// What a companion is, and which file an annotation goes with. Both are told from paths alone.

import path from "node:path";

export type CompanionKind = "pointcloud" | "volume" | "photo" | "cuboids" | "mask";

export interface FoundCompanion {
  /** Below the source's root. */
  path: Buffer;
  kind: CompanionKind;
  /** Of cuboids or a mask: the path of the file that they go with. */
  annotates: Buffer | null;
}

const POINT_CLOUD = /\.pcd$/i;
const VOLUME = /\.nii(\.gz)?$/i;
const MASK_ENDING = /[-_.](masks?|seg|segmentation|labels?)$/i;

/**
 * Classifies a survey's companions. Cuboids are JSON, as some logs are, so they are looked for among
 * `others`. Paths are handled as Latin-1, which keeps every byte of a name that is not UTF-8.
 */
export function findCompanions(companions: readonly Buffer[], others: readonly Buffer[]): FoundCompanion[] {
  const named = (pattern: RegExp): Map<string, Buffer> =>
    new Map(
      companions.flatMap((file) => {
        const name = file.toString("latin1");
        return pattern.test(name) ? [[name.replace(pattern, ""), file] as const] : [];
      }),
    );
  const [clouds, volumes] = [named(POINT_CLOUD), named(VOLUME)];

  const main = companions.map((file): FoundCompanion => {
    const name = file.toString("latin1");
    if (!VOLUME.test(name))
      return { path: file, kind: POINT_CLOUD.test(name) ? "pointcloud" : "photo", annotates: null };
    // A mask lies in a folder that is named after its volume, or beside it as NAME_mask.nii.
    const stem = name.replace(VOLUME, "");
    const volume =
      volumes.get(path.dirname(stem)) ??
      (MASK_ENDING.test(stem) ? volumes.get(stem.replace(MASK_ENDING, "")) : undefined);
    return { path: file, kind: volume ? "mask" : "volume", annotates: volume ?? null };
  });

  const cuboids = others.flatMap((file): FoundCompanion[] => {
    const [, stem] = /^(.*?)(\.pcd)?\.json$/is.exec(file.toString("latin1")) ?? [];
    // Supervisely keeps cuboids in ann/, beside pointcloud/.
    const cloud =
      stem && (clouds.get(stem) ?? clouds.get(stem.replace(/(?<=^|\/)ann(?=\/[^/]*$)/, "pointcloud")));
    return cloud ? [{ path: file, kind: "cuboids", annotates: cloud }] : [];
  });
  return [...main, ...cuboids];
}
