// Where the page's own files lie, wherever the product is installed.
import { createRequire } from "node:module";
import path from "node:path";

const { resolve } = createRequire(import.meta.url);
const ROOT = path.dirname(resolve("#root/package.json"));

export const ASSETS = path.join(ROOT, "shore/review/assets");
export const SCRIPTS = path.join(ROOT, "dist/shore/review/browser");
/** Natural Earth's land at 1:50 million, as TopoJSON. */
export const COAST = resolve("world-atlas/land-50m.json");
