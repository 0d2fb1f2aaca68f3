import type { FileKey } from "../../agent/protocol/routes.ts";

interface OfChain {
  vessel: string;
  chain: string;
}

declare module "../store/database.ts" {
  interface Tables {
    /** The chain and key with which a vessel was first heard. They are trusted without being accepted. */
    first_chains: OfChain & { key: string };
    /** Each key that has signed a chain, with how many entries it brought, and the highest. */
    chains: OfChain & { key: string; accepted: number; entries: number; last: number };
    /** Every batch as it came, sound or not. The other tables only index these. */
    chain_batches: OfChain & { id: string; first: number; last: number; body: string; received_ms: number };
    chain_events: { vessel: string; id: string; revision: number; sha256: string };
    /** Events whose entry had not arrived when they did. */
    unsigned_events: { vessel: string; id: string; revision: number };
    /** What was found altered on arrival. */
    chain_faults: { vessel: string; subject: string; detail: string };
    receipts: FileKey & { vessel: string };
    /** Each recording as of its latest entry. One with no place on a timeline has no camera and no times. */
    recordings: OfChain & {
      id: number;
      entry: number;
      camera: string | null;
      start_ms: number | null;
      end_ms: number | null;
      examined_ms: number;
      /** Empty for a file that was never read through. */
      sha256: string | null;
    };
  }
}
