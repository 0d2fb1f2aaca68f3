import { median } from "../../../agent/platform/collections.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { CatchPage, EventPage, Session, VesselDetail } from "../../../shore/review/api.ts";

const ROUNDS = 5;

/** The median time, in milliseconds, that each view of the review page waits for the server, about a vessel with events. */
export async function timePageQueries(
  url: string,
  account: { name: string; password: string },
  vessel: string,
): Promise<Record<string, number>> {
  const json = { "content-type": "application/json" };
  const session = await fetch(`${url}/api/session`, {
    method: "POST",
    headers: json,
    body: JSON.stringify(account),
  });
  const cookie = session.headers.get("set-cookie")?.split(";")[0] ?? "";
  const headers = { ...json, cookie, "deckwatch-csrf": ((await session.json()) as Session).csrf };
  async function get<T>(route: string, body?: object): Promise<T> {
    const response = await fetch(`${url}/api/${route}`, {
      headers,
      ...(body && { method: "POST", body: JSON.stringify(body) }),
    });
    if (!response.ok) throw new Error(`${route}: ${await response.text()}`);
    return (await response.json()) as T;
  }

  const base = `vessels/${vessel}`;
  const { span, labels } = await get<VesselDetail>(base);
  if (!span) throw new Error(`${vessel} has no events.`);
  const period = `since=${isoTime(span.startMs)}&until=${isoTime(span.endMs)}`;
  const [event, { catches }] = [
    (await get<EventPage>(`${base}/events`)).events.at(-1),
    await get<CatchPage>(`${base}/catches`),
  ];
  const [caught] = catches;
  const moment = `time=${caught?.time}&camera=${caught?.camera}`;
  // A view asks in rounds, and the requests of one round together.
  const asking =
    (...rounds: string[][]) =>
    async () => {
      for (const routes of rounds)
        await Promise.all(routes.map((route) => get(route.startsWith("/") ? base + route : route)));
    };
  const views = {
    fleet: asking(["fleet"]),
    precision: asking(["precision"]),
    overview: asking(
      [base, "/requests", "/unmatched"],
      [`/timeline?${period}`, `/track?${period}&whole=true`, "/totals", "/events"],
    ),
    "filtered events": asking([
      `/events?${new URLSearchParams({ label: labels[0] ?? "", verdict: "none" })}`,
    ]),
    event: asking([`/events/${event?.id}`, "/requests"], [`/cameras?time=${event?.start}`]),
    ...(caught && {
      trips: asking(["/trips"]),
      report: asking(["/report"], ["zones"]),
      catches: asking(["/catches", "/totals", "species"]),
      catch: asking([`/catches/${caught.id}`], ["/requests", `/cameras?${moment}`], [`/footage?${moment}`]),
      footage: asking([base], [`/cameras?${moment}`], [`/footage?${moment}`]),
      camera: asking([base], [`/camera?${moment}`]),
      "judging one": () => get(`${base}/judge`, { ids: [caught.id], change: { species: "YFT" } }),
      "judging 60": () => get(`${base}/judge`, { ids: catches.map(({ id }) => id), change: {} }),
      examples: asking(["/examples"]),
      "odd ones": asking(["/ranking?rank=examples", "/totals"], ["species"]),
      suggestions: asking(["/ranking?rank=suggestions", "/totals"], ["species"]),
      "look-alikes": asking([`/ranking?rank=look-alikes&of=${caught.id}`, "/totals"], ["species"]),
      "progress of comparing": asking(["/ranking/comparing?rank=suggestions"]),
    }),
  };
  const times: Record<string, number> = {};
  for (const [name, show] of Object.entries(views)) {
    const rounds: number[] = [];
    while (rounds.length < ROUNDS) {
      const startedMs = performance.now();
      await show();
      rounds.push(performance.now() - startedMs);
    }
    times[name] = Math.round(median(rounds) ?? 0);
  }
  return times;
}
