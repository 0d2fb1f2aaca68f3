const DELIMITER = Buffer.from([0, 0, 0, 1, 9]);
const SEQUENCE_HEADER = Buffer.from([0, 0, 0, 1, 0x67]);

/** Wraps raw H.264 that has access unit delimiters in Dahua's DAV frames, since ffmpeg cannot write them. */
export function davFrom(h264: Buffer, framesPerSecond: number) {
  const frames: Buffer[] = [];
  for (let at = 0; at >= 0; ) {
    const next = h264.indexOf(DELIMITER, at + 1);
    const payload = h264.subarray(at, next < 0 ? undefined : next);
    const timeMs = (frames.length * 1000) / framesPerSecond;
    const codecAndRate = Buffer.from([0x81, 0, 0x02, framesPerSecond]);
    const length = 24 + codecAndRate.length + payload.length + 8;

    const header = Buffer.alloc(24);
    header.write("DHAV");
    header[4] = payload.includes(SEQUENCE_HEADER) ? 0xfd : 0xfc;
    header.writeUInt32LE(frames.length, 8);
    header.writeUInt32LE(length, 12);
    // Bit fields: years since 2000, month, day, hour, minute, second.
    header.writeUInt32LE(
      (25 << 26) + (3 << 22) + (26 << 17) + (14 << 12) + (40 << 6) + Math.floor(timeMs / 1000),
      16,
    );
    header.writeUInt16LE(timeMs % 65_536, 20);
    header[22] = codecAndRate.length;
    const footer = Buffer.from("dhav\0\0\0\0");
    footer.writeUInt32LE(length, 4);

    frames.push(Buffer.concat([header, codecAndRate, payload, footer]));
    at = next;
  }
  return Buffer.concat(frames);
}
