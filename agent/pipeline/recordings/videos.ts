import { type Ffmpeg, MediaError } from "../../media/ffmpeg.ts";
import { channelsAmong } from "../../media/probe/channels.ts";
import { probeStreams } from "../../media/probe/probe.ts";
import type { Video } from "../../media/probe/timeline.ts";
import { fileOf, type Recording } from "../../sources/recording.ts";

const REMEMBERED = 12;

/** A recording's video. For a file's first camera, `otherChannels` lists the other cameras' streams. */
export type Channel = Video & { otherChannels: number[] };

/** Probes recordings, and caches the last few, since their clips are cut soon after they are examined. */
export class Videos {
  private readonly recent = new Map<string, Channel>();

  constructor(private readonly ffmpeg: Ffmpeg) {}

  async open(recording: Recording, signal: AbortSignal): Promise<Channel> {
    const file = fileOf(recording);
    const key = `${recording.sha256} ${recording.channel}`;
    const video = this.recent.get(key) ?? (await this.probe(file, recording.channel, signal));
    this.recent.delete(key);
    this.recent.set(key, video);
    for (const oldest of [...this.recent.keys()].slice(0, -REMEMBERED)) this.recent.delete(oldest);
    return { ...video, file };
  }

  private async probe(file: Buffer, channel: number, signal: AbortSignal): Promise<Channel> {
    const streams = await probeStreams(this.ffmpeg, file, signal);
    const [video, ...others] =
      channel === 0 ? await channelsAmong(this.ffmpeg, streams, signal) : [streams[channel]];
    if (!video) throw new MediaError(`its video stream ${channel + 1} cannot be read`);
    return { ...video, otherChannels: others.map((other) => streams.indexOf(other as Video)) };
  }
}
