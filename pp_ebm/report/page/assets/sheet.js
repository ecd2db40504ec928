// Draws dots and lines straight into a pixel buffer.

class Sheet {
  constructor(width, height) {
    Object.assign(this, { width, height, data: new ImageData(width, height) });
    this.pixels = new Int32Array(this.data.data.buffer);
  }

  /** Convert "#rrggbb" and an alpha to one pixel's four bytes. */
  static ink(colour, alpha) {
    const bytes = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    return new Int32Array(Uint8Array.of(...bytes, alpha).buffer)[0];
  }

  #put(u, v, ink) {
    if (u >= 0 && v >= 0 && u < this.width && v < this.height) this.pixels[(v | 0) * this.width + (u | 0)] = ink;
  }

  dot(u, v, side, ink) {
    const half = (side - 1) / 2;
    for (let down = -half; down <= half; down++) {
      for (let right = -half; right <= half; right++) this.#put(u + right, v + down, ink);
    }
  }

  line(u, v, toU, toV, ink) {
    const steps = Math.ceil(Math.max(Math.abs(toU - u), Math.abs(toV - v)));
    const right = (toU - u) / steps, down = (toV - v) / steps;
    for (let k = 0; k < steps; k++) this.#put(u + k * right, v + k * down, ink);
  }
}
