import { mkdir, mkdtemp, rm, stat } from "node:fs/promises";
import path from "node:path";
import { addLooseFile, type EventFile, looseFiles, removeLooseFile } from "../../ledger/events/files.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { moveDurably, sha256OfFile } from "../../platform/files.ts";
import { FILE_EXTENSIONS, type FileKind } from "../../protocol/event.ts";
import { isoTime } from "../../protocol/time.ts";

/**
 * The events' files in the state folder. Each is in the ledger from before it arrives until it is deleted.
 */
export class Spool {
  private readonly scratch: string;

  constructor(private readonly ledger: Ledger) {
    this.scratch = path.join(ledger.stateFolder, "scratch");
  }

  /** Clears away what a power cut left half done. Call it before any other work. */
  async tidy(): Promise<void> {
    await rm(this.scratch, { recursive: true, force: true });
    await this.sweep("");
  }

  /** Lends `work` an empty folder on the spool's filesystem. */
  async withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
    await mkdir(this.scratch, { recursive: true });
    const folder = await mkdtemp(path.join(this.scratch, "cut-"));
    try {
      return await work(folder);
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  /** Moves finished files into the spool. They are loose (ownerless) until `setFilesOfEvent` records them. */
  async admit(
    event: { id: string; startMs: number },
    made: readonly { kind: FileKind; file: string }[],
    owned: readonly EventFile[],
  ): Promise<EventFile[]> {
    const moves = await Promise.all(
      made.map(async ({ kind, file }) => {
        const [sha256, { size }] = await Promise.all([sha256OfFile(file), stat(file)]);
        const name = `${event.id}-${kind}-${sha256.slice(0, 8)}.${FILE_EXTENSIONS[kind]}`;
        const spoolPath = path.join("spool", isoTime(event.startMs).slice(0, 10), name);
        return { file, entry: { kind, path: spoolPath, bytes: size, sha256 } };
      }),
    );
    this.ledger.transaction(() => {
      for (const { entry } of moves) {
        if (!owned.some((file) => file.path === entry.path)) addLooseFile(this.ledger, entry.path);
      }
    });
    for (const { file, entry } of moves)
      await moveDurably(file, path.join(this.ledger.stateFolder, entry.path));
    return moves.map(({ entry }) => entry);
  }

  /** Deletes an event's loose files. */
  async sweep(eventId: string): Promise<void> {
    for (const loose of looseFiles(this.ledger).filter((file) => path.basename(file).startsWith(eventId))) {
      await rm(path.join(this.ledger.stateFolder, loose), { force: true });
      removeLooseFile(this.ledger, loose);
    }
  }
}
