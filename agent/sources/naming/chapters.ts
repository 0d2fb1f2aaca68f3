import type { NamedFile, Namer, Naming } from "./naming.ts";

/** Times each GoPro chapter from the one before, since a recording's chapters can share a creation time. */
export class Chapters {
  private readonly byPath: Map<string, NamedFile>;

  constructor(
    private readonly namer: Namer,
    files: readonly NamedFile[],
  ) {
    this.byPath = new Map(files.filter(({ header }) => header).map((file) => [file.path, file]));
  }

  name(file: NamedFile): Naming {
    const naming = this.namer.name(file);
    if (naming.state !== "placed" || naming.placement.timeSource !== "container") return naming;
    const { chapter = 1 } = naming.placement;
    if (chapter <= 1) return naming;

    const number = String(chapter - 1).padStart(2, "0");
    const before = this.byPath.get(file.path.replace(/\d\d(?=\d{4}(\.[^/]*)?$)/, number));
    if (before && before.header?.createdMs !== file.header?.createdMs) return naming;
    const earlier = before && this.name(before);
    const change =
      earlier?.state === "placed"
        ? {
            startMs: earlier.placement.startMs + (before?.header?.durationMs ?? 0),
            doubt: earlier.placement.doubt,
          }
        : { doubt: "the chapter before it is missing, so its start may be that of the first chapter" };
    return { state: "placed", placement: { ...naming.placement, otherStartMs: undefined, ...change } };
  }
}
