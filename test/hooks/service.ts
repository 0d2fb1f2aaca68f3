import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { deckwatch } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";

const PYTHON2 = process.env.DECKWATCH_PYTHON2 ?? "python2.7";

/** Python 2 is tested wherever it is installed. */
export const PYTHONS = ["python3", ...(spawnSync(PYTHON2, ["-V"]).status === 0 ? [PYTHON2] : [])];

export function moduleFile(name: string) {
  return path.join(import.meta.dirname, "modules", name);
}

/** A folder with a file for each content, a minute apart, and a way to import it into a store of its own. */
export function tripOf(...contents: string[]) {
  const [folder, state] = [tempFolder(), tempFolder()];
  const files = contents.map((content, index) =>
    put(folder, `deck-x-${1_743_000_000 + 60 * index}.mp4`, content),
  );
  const run = (module: string, ...flags: string[]) =>
    deckwatch("import", folder, module, "--state", state, ...flags);
  const records = async () => JSON.parse((await run("unused", "-c", "--json")).stdout);
  return { folder, state, files, run, records };
}

/** A video service on loopback. It refuses the requests that `refusing.test` picks, and notes the others. */
export async function startService() {
  const requests: { url: string; body: string; authorization?: string }[] = [];
  const refusing = { test: (_url: string, _body: string) => false };
  const server = createServer(async (request, response) => {
    const [url, body] = [request.url ?? "", await text(request)];
    if (refusing.test(url, body)) response.statusCode = 429;
    else requests.push({ url, body, authorization: request.headers.authorization });
    response.end(JSON.stringify({ camera_id: "c1", id: `job-${bodies("/jobs").length}` }));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());

  const bodies = (route: string) =>
    requests.filter(({ url }) => url.startsWith(route)).map(({ body }) => body);
  const { port } = server.address() as AddressInfo;
  return { port: String(port), data: { server: `http://127.0.0.1:${port}` }, requests, bodies, refusing };
}
