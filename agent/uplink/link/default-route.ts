import { readFileSync } from "node:fs";

const ROUTE_IS_UP = 1;

/** The interface of the preferred default route, given the text of Linux's IPv4 routing table. */
export function parseDefaultRoute(table: string): string | undefined {
  return table
    .split("\n")
    .map((line) => {
      const [name, , , flags = "0", , , metric, mask] = line.trim().split(/\s+/);
      return { name, mask, up: Number.parseInt(flags, 16) & ROUTE_IS_UP, metric: Number(metric) };
    })
    .filter(({ mask, up }) => mask === "00000000" && up)
    .sort((a, b) => a.metric - b.metric)[0]?.name;
}

export function defaultRouteInterface(): string | undefined {
  return process.platform === "linux"
    ? parseDefaultRoute(readFileSync("/proc/net/route", "utf8"))
    : undefined;
}
