import type { SharpConstructor } from "sharp";

/** Loading it takes 0.17 s and 20 MB, which the service and most commands never need to spend. */
export async function loadSharp(): Promise<SharpConstructor> {
  const { default: sharp } = await import("sharp");
  // No picture is worked on twice, so its cache would only hold memory.
  sharp.cache(false);
  return sharp;
}
