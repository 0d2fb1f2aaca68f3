import { createRequire } from "node:module";
import path from "node:path";

const require = createRequire(import.meta.url);
const manifestFile = require.resolve("#root/package.json");

export const VERSION: string = require(manifestFile).version;

/** A file that ships with the product. The answer is the same from the sources and from `dist/`. */
export function installedPath(relativePath: string): string {
  return path.join(path.dirname(manifestFile), relativePath);
}
