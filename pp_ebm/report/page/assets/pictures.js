// Draws the image's tiles and the maps. A piece is decoded when it first comes into view.

const MOST_DECODED = 64;
/** A piece's pixels are drawn as sharp squares once each spans this many screen pixels. */
const SHARP_FROM = 12;

class Pictures {
  /** `onReady` is called when a piece has been decoded. */
  constructor(onReady) {
    Object.assign(this, { onReady, decoded: new Map(), pending: 0 });
  }

  /** Draw the coarsest level that is sharp enough. The coarsest of all shows through until its pieces are decoded. */
  drawLevels(context, camera, levels) {
    const level = levels.findLast(({ step }) => step * camera.scale * devicePixelRatio <= 1.3) ?? levels[0];
    const waiting = this.#inView(camera, level.pieces).filter((piece) => !this.#picture(piece));
    if (waiting.length) this.draw(context, camera, levels.at(-1).pieces);
    this.draw(context, camera, level.pieces);
  }

  draw(context, camera, pieces) {
    for (const piece of this.#inView(camera, pieces)) {
      const picture = this.#picture(piece);
      if (!picture) continue;
      // Edges on whole pixels leave no seam between pieces.
      const corners = [...camera.toScreen(...piece.box.slice(0, 2)), ...camera.toScreen(...piece.box.slice(2))];
      const [left, top, right, bottom] = corners.map((edge) => Math.round(edge * devicePixelRatio));
      context.imageSmoothingEnabled = (right - left) / devicePixelRatio < SHARP_FROM * picture.width;
      context.drawImage(picture, left, top, right - left, bottom - top);
    }
  }

  #inView(camera, pieces) {
    const [left, top, right, bottom] = camera.box;
    return pieces.filter(({ box }) => box[0] < right && box[1] < bottom && box[2] > left && box[3] > top);
  }

  /** Return a piece's picture, or null until it is decoded. The cache is ordered by last use. */
  #picture(piece) {
    if (!this.decoded.has(piece)) this.#decode(piece);
    const picture = this.decoded.get(piece) ?? null;
    this.decoded.delete(piece);
    this.decoded.set(piece, picture);
    return picture;
  }

  async #decode(piece) {
    this.pending++;
    try {
      this.decoded.set(piece, await createImageBitmap(new Blob([fromBase64(piece.bytes)], { type: piece.type })));
    } finally {
      this.pending--;
    }
    for (const [old, picture] of [...this.decoded].slice(0, -MOST_DECODED)) {
      picture?.close();
      this.decoded.delete(old);
    }
    this.onReady();
  }
}
