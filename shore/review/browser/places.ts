import type { FileKind } from "../../../agent/protocol/event.ts";
import type { ReviewedEvent } from "../api.ts";

/** A vessel, and the filter on its events. The page's addresses and the server's have the same shape. */
export interface Scope {
  vessel: string;
  filter: URLSearchParams;
}

export function vesselPath(vessel: string, ...rest: string[]): string {
  return ["vessels", vessel, ...rest].map(encodeURIComponent).join("/");
}

export function filteredPath({ vessel, filter }: Scope, ...rest: string[]): string {
  const query = filter.toString();
  return vesselPath(vessel, ...rest) + (query && `?${query}`);
}

export function eventLink(scope: Scope, id: string): string {
  return `#/${filteredPath(scope, "events", id)}`;
}

export function fileUrl(vessel: string, event: ReviewedEvent, kind: FileKind): string {
  return `api/${vesselPath(vessel, "events", event.id, kind)}?sha256=${event[kind]?.sha256}`;
}
