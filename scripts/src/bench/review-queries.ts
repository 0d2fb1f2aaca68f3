import { median } from "../../../agent/platform/collections.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { EventPage, VesselDetail } from "../../../shore/review/api.ts";

const ROUNDS = 5;

/** The median time, in milliseconds, of each query that the review page makes about a vessel with events. */
export async function timePageQueries(
  url: string,
  account: { name: string; password: string },
  vessel: string,
  clockMs = () => performance.now(),
): Promise<Record<string, number>> {
  const json = { "content-type": "application/json" };
  const session = await fetch(`${url}/api/session`, {
    method: "POST",
    headers: json,
    body: JSON.stringify(account),
  });
  const headers = { cookie: session.headers.get("set-cookie")?.split(";")[0] ?? "" };
  async function get<T>(route: string): Promise<T> {
    const response = await fetch(`${url}/api/${route}`, { headers });
    if (!response.ok) throw new Error(`${route}: ${await response.text()}`);
    return (await response.json()) as T;
  }

  const base = `vessels/${vessel}`;
  const { span, labels } = await get<VesselDetail>(base);
  if (!span) throw new Error(`${vessel} has no events.`);
  const period = `since=${isoTime(span.startMs)}&until=${isoTime(span.endMs)}`;
  const latePage = `${base}/events?after=${Math.round(span.startMs + (span.endMs - span.startMs) * 0.9)}.0`;
  const routes = {
    fleet: "fleet",
    precision: "precision",
    vessel: base,
    timeline: `${base}/timeline?${period}`,
    track: `${base}/track?${period}`,
    "first page, counted": `${base}/events`,
    "filtered page, counted": `${base}/events?${new URLSearchParams({ label: labels[0] ?? "", verdict: "none" })}`,
    "late page": latePage,
    event: `${base}/events/${(await get<EventPage>(`${base}/events`)).events.at(-1)?.id}`,
  };
  const times: Record<string, number> = {};
  for (const [name, route] of Object.entries(routes)) {
    const rounds: number[] = [];
    while (rounds.length < ROUNDS) {
      const startedMs = clockMs();
      await get(route);
      rounds.push(clockMs() - startedMs);
    }
    times[name] = Math.round(median(rounds) ?? 0);
  }
  return times;
}
