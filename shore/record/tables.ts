import type { Fate } from "../../agent/protocol/event.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import type { ReviewEntry } from "../../agent/protocol/review/entries.ts";

// Only `review_log` is primary data. The other tables are derived from it and from the events.
declare module "../store/database.ts" {
  interface Tables {
    review_log: {
      vessel: string;
      id: string;
      type: ReviewEntry["type"];
      at_ms: number;
      /** 1 if the entry came over the link, with a vessel's token. */
      from_box: number;
      body: string;
    };
    /** An undo may arrive before the entry that it undoes. */
    undoings: { vessel: string; entry_id: string; undo_id: string; from_box: number };
    /** A row for each spot of each judgement's marks, with the mark's present event and time. */
    marks: {
      vessel: string;
      entry_id: string;
      mark_id: string;
      recording: string;
      offset_ms: number;
      kind: string;
      event_id: string | null;
      time_ms: number;
    };
    /** The catch record, rejected catches included. */
    catches: {
      vessel: string;
      id: string;
      time_ms: number;
      review: CatchLine["review"];
      species: string | null;
      fao_code: string | null;
      fate: Fate;
      count: number;
      camera: string | null;
      /** The higher, the sooner a reviewer should look. */
      doubt: number;
      unmatched: number;
      lat: number | null;
      lon: number | null;
      /** JSON, or null for none. */
      zones: string | null;
      body: string;
    };
    record_locks: { vessel: string };
  }
}
