import type { SharpConstructor } from "sharp";

let loading: Promise<SharpConstructor> | undefined;

/**
 * Imports sharp on first use. That takes 0.17 s and 20 MB, which the service and most commands never need to
 * spend.
 */
export function loadSharp(): Promise<SharpConstructor> {
  loading ??= import("sharp").then(({ default: sharp }) => {
    // No picture is worked on twice, so its cache would only hold memory.
    sharp.cache(false);
    return sharp;
  });
  return loading;
}
