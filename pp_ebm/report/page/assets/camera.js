// Tracks which part of the image is on the screen. `x` and `y` are its centre; `scale` is CSS pixels per image pixel.

const LARGEST_SCALE = 48;
/** Fitting the image leaves at least this much room for each of the bars that float over its top and bottom. */
const BAR_HEIGHT = 52;

class Camera {
  /** `bounds` are the left, top, right and bottom of the part of the image that the page holds. */
  constructor([left, top, right, bottom]) {
    Object.assign(this, { left, top, right, bottom, width: 1, height: 1, fitted: true });
  }

  resize(width, height, legendHeight) {
    Object.assign(this, { width, height, bar: Math.max(BAR_HEIGHT, legendHeight + 16) });
    if (this.fitted) this.fit();
  }

  get fittingScale() {
    const free = (side, margin) => Math.max(side - 2 * margin, side / 2);
    const across = free(this.width, 12) / (this.right - this.left);
    return Math.min(across, free(this.height, this.bar) / (this.bottom - this.top));
  }

  fit() {
    this.moveTo((this.left + this.right) / 2, (this.top + this.bottom) / 2, this.fittingScale);
    this.fitted = true;
  }

  moveTo(x, y, scale = this.scale) {
    this.scale = this.#allowed(scale);
    [this.x, this.y, this.fitted] = [clamp(x, this.left, this.right), clamp(y, this.top, this.bottom), false];
  }

  pan(right, down) {
    this.moveTo(this.x + right / this.scale, this.y + down / this.scale);
  }

  /** Zoom by `factor`, keeping the screen point (`u`, `v`) fixed. */
  zoom(factor, u = this.width / 2, v = this.height / 2) {
    const [x, y] = this.toImage(u, v), scale = this.#allowed(this.scale * factor);
    this.moveTo(x - (u - this.width / 2) / scale, y - (v - this.height / 2) / scale, scale);
  }

  #allowed(scale) {
    return clamp(scale, this.fittingScale / 2, Math.max(LARGEST_SCALE, this.fittingScale));
  }

  toImage(u, v) {
    return [this.x + (u - this.width / 2) / this.scale, this.y + (v - this.height / 2) / this.scale];
  }

  toScreen(x, y) {
    return [(x - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  /** The left, top, right and bottom of the view, in the image's pixels. */
  get box() {
    return [...this.toImage(0, 0), ...this.toImage(this.width, this.height)];
  }
}
