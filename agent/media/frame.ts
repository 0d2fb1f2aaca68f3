export interface Size {
  readonly width: number;
  readonly height: number;
}

/** An upright picture: rows of 8-bit red, green and blue. */
export interface Frame extends Size {
  readonly rgb: Buffer;
}

/** The largest size with `picture`'s shape that fits in `limit`. */
export function fitInside(picture: Size, limit: Size): Size {
  const scale = Math.min(limit.width / picture.width, limit.height / picture.height);
  return {
    width: Math.max(1, Math.round(picture.width * scale)),
    height: Math.max(1, Math.round(picture.height * scale)),
  };
}
