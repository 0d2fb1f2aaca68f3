import type { ByteRange } from "../files.ts";

/**
 * The part of a file that a Range header asks for. Undefined means the whole, which is also the answer that
 * HTTP allows to a header that is malformed or asks for several parts.
 */
export function rangeOf(header: string | undefined, bytes: number): ByteRange | "outside" | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if (!first && !last) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;
  const start = first ? Number(first) : Math.max(0, bytes - Number(last));
  const end = first && last ? Math.min(bytes - 1, Number(last)) : bytes - 1;
  return start <= end ? { start, end } : "outside";
}
