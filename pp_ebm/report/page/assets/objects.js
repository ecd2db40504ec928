// Holds the candidates' columns and outlines, and finds the candidate at a position.

const ROUND_VERTICES = 24;
const SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1]];
const CIRCLE = Array.from({ length: ROUND_VERTICES }, (_, k) => (2 * Math.PI * k) / ROUND_VERTICES)
  .map((turn) => [Math.cos(turn), Math.sin(turn)]);

function unpackColumns(packed) {
  return Object.fromEntries(Object.entries(packed).map(([name, { kind, bytes }]) => (
    [name, new (kind === "f8" ? Float64Array : Float32Array)(fromBase64(bytes).buffer)]
  )));
}

class Objects {
  constructor({ shape, marks, classNames, nouns, columns, extras }) {
    Object.assign(this, { shape, marks, classNames, nouns });
    Object.assign(this, { columns: unpackColumns(columns), extras: unpackColumns(extras) });
    ({ x: this.x, y: this.y, score: this.score } = this.columns);
    this.length = this.score.length;
    /** These are the x and y of each vertex, relative to its object's centre. Points have none. */
    this.offsets = shape === "point" ? new Float32Array() : this.columns.outline ?? this.#placedOutlines();
    this.vertices = this.offsets.length / 2 / (this.length || 1);
    this.reach = Float32Array.from(this.score, (_, i) => this.#farthestVertex(i));
  }

  #placedOutlines() {
    const unit = this.shape === "rectangle" ? SQUARE : CIRCLE, { radius, length, width, angle } = this.columns;
    const offsets = new Float32Array(2 * unit.length * this.length);
    for (let i = 0, at = 0; i < this.length; i++) {
      const along = radius ? radius[i] : length[i] / 2, across = radius ? radius[i] : width[i] / 2;
      const cos = Math.cos(angle?.[i] ?? 0), sin = Math.sin(angle?.[i] ?? 0);
      for (const [u, v] of unit) {
        offsets[at++] = u * along * cos - v * across * sin;
        offsets[at++] = u * along * sin + v * across * cos;
      }
    }
    return offsets;
  }

  #farthestVertex(i) {
    let farthest = 0;
    for (let at = 2 * i * this.vertices; at < 2 * (i + 1) * this.vertices; at += 2) {
      farthest = Math.max(farthest, this.offsets[at] ** 2 + this.offsets[at + 1] ** 2);
    }
    return Math.sqrt(farthest);
  }

  /** Return [x, y] of each vertex, in the image's pixels. */
  outline(i) {
    return Array.from({ length: this.vertices }, (_, k) => 2 * (i * this.vertices + k))
      .map((at) => [this.x[i] + this.offsets[at], this.y[i] + this.offsets[at + 1]]);
  }

  contains(i, x, y) {
    const crossings = this.outline(i).filter(([ax, ay], k, ring) => {
      const [bx, by] = ring.at(k - 1);
      return ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay);
    });
    return crossings.length % 2 === 1;
  }

  /** Return the `shown` object that contains (`x`, `y`), or else the nearest within `slack`, or else -1. */
  at(x, y, slack, shown) {
    let best = -1, least = Infinity;
    for (let i = 0; i < this.length; i++) {
      const distance = Math.sqrt((this.x[i] - x) ** 2 + (this.y[i] - y) ** 2);
      if (distance > Math.max(this.reach[i], slack) || !shown(i)) continue;
      const inside = distance <= this.reach[i] && this.contains(i, x, y);
      const rank = inside ? -1 / distance : distance <= slack ? distance : Infinity;
      if (rank < least) [best, least] = [i, rank];
    }
    return best;
  }
}
