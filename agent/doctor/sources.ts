import type { ServiceSettings } from "../service/settings.ts";
import {
  distinctPlaces,
  drivePlaces,
  folderPlace,
  foldersBelow,
  ownFolders,
  type Place,
} from "../service/sources/places.ts";
import { Drives } from "../sources/drives/drives.ts";
import { describeUnmounted, volumesOf } from "../sources/drives/volumes.ts";
import { Poller } from "../sources/poller.ts";
import { type CheckResult, checksWith } from "./check.ts";

const { attempt, fault } = checksWith({
  drives: "Install util-linux, for lsblk, or set sources.drives: false.",
  drive:
    "Keep this drive: its video has not been examined. If the box lacks a driver (exfat-fuse, ntfs-3g), install it and plug the drive in again. Otherwise mount it read-only yourself, or repair a copy. If it holds no video, list it in sources.exceptDrives.",
  source: "Mount it and let the service's user read it, or take it out of sources.folders.",
});

export async function checkSources(settings: ServiceSettings, signal: AbortSignal): Promise<CheckResult[]> {
  const { drives: wantsDrives, exceptDrives, folders, hungSeconds } = settings.sources;
  const own = await ownFolders(settings, signal);
  const places = folders.map(folderPlace);
  const unmounted: CheckResult[] = [];
  const listing = await attempt("drives", async () => {
    if (!wantsDrives) return "they are not watched (sources.drives)";
    const drives = new Drives(exceptDrives);
    const found = await drives.list(signal);
    places.push(...drivePlaces(found, drives));
    for (const drive of found.filter((one) => one.unmounted.length > 0)) {
      const serial = drive.serial ? ` (serial ${drive.serial})` : "";
      unmounted.push(fault("drive", `${drive.device}${serial}: ${describeUnmounted(drive)}`));
    }
    return `${volumesOf(found).length} mounted, beside the system's`;
  });
  const look = async ({ root, warning }: Place): Promise<string> => {
    const poll = await new Poller(root, hungSeconds).poll(foldersBelow(root, own), signal);
    const but = warning ? `, but ${warning}` : "";
    if (poll.condition === "present") return `${root} can be read${but}`;
    if (poll.condition === "empty") return `${root}: ${poll.problem}${but}`;
    throw new Error(`${root}: ${poll.problem}`);
  };
  const looks = distinctPlaces(places, own).map((place) => attempt("source", () => look(place)));
  return [listing, ...unmounted, ...(await Promise.all(looks))];
}
