import type { FileKey } from "../../agent/protocol/routes.ts";

interface OfChain {
  vessel: string;
  chain: string;
}

declare module "../store/database.ts" {
  interface Tables {
    /** The first chain and key that each vessel sent. They are trusted without `accept-key`. */
    first_chains: OfChain & { key: string };
    /** Each key that has signed a chain, with its count of entries and its highest entry number. */
    chains: OfChain & { key: string; accepted: number; entries: number; last: number };
    /** Every batch as it arrived, valid or not. The other chain tables only index these batches. */
    chain_batches: OfChain & { id: string; first: number; last: number; body: string; received_ms: number };
    chain_events: { vessel: string; id: string; revision: number; sha256: string };
    /** Events that arrived before their chain entry. */
    unsigned_events: { vessel: string; id: string; revision: number };
    /** What was found altered on arrival. */
    chain_faults: { vessel: string; subject: string; detail: string };
    receipts: FileKey & { vessel: string };
    /** Each recording as of its latest entry. Camera and times are null if it has no place on a timeline. */
    recordings: OfChain & {
      id: number;
      entry: number;
      camera: string | null;
      start_ms: number | null;
      end_ms: number | null;
      examined_ms: number;
      /** Empty for a file that was never read to its end. */
      sha256: string | null;
    };
  }
}
