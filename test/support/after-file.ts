import { afterAll } from "vitest";
import { leftovers } from "./leftovers.ts";

// Vitest runs this file anew for each test file. Other modules load once for many, so their hooks would not repeat.
afterAll(async () => {
  for (const undo of leftovers.splice(0).reverse()) await undo();
});
