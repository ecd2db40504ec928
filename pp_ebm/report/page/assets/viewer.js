// Draws the image, a map and the outlines on the canvas, at most once per frame.

/** An object that is brought up for review extends this many screen pixels from its centre. */
const CLOSE_UP = 36;

class Viewer {
  constructor(report, review) {
    Object.assign(this, { report, objects: review.objects, selected: -1, map: null, opacity: 1, due: false });
    this.camera = new Camera(report.image.bounds);
    this.outlines = new Outlines(review);
    this.pictures = new Pictures(() => this.redraw());
    this.context = byId("canvas").getContext("2d", { alpha: false });
    this.background = themeColour("ground");
    this.#resize();
    new ResizeObserver(() => this.#resize()).observe(byId("viewer"));
  }

  #resize() {
    this.camera.resize(Math.max(byId("viewer").clientWidth, 1), Math.max(byId("viewer").clientHeight, 1));
    this.redraw();
  }

  redraw() {
    if (this.due) return;
    this.due = true;
    byId("viewer").ariaBusy = true;
    requestAnimationFrame(() => {
      this.due = false;
      this.#draw();
      this.#drawRuler();
      byId("viewer").ariaBusy = this.pictures.pending > 0;
    });
  }

  /** Change the view, as in `viewer.move((camera) => camera.fit())`. */
  move(change) {
    change(this.camera);
    this.redraw();
  }

  /** Return the object at a position on the screen, or within `slack` screen pixels of it. */
  objectAt(u, v, slack = 8) {
    return this.objects.at(...this.camera.toImage(u, v), slack / this.camera.scale, (i) => this.outlines.shown(i));
  }

  /** Show object `i` for review. The user's own zoom is kept, unless the object would be hard to judge at it. */
  bringUp(i) {
    const wanted = Math.min(CLOSE_UP / (this.objects.reach[i] || 6), 10), { scale } = this.camera;
    const suits = !this.camera.fitted && scale > wanted / 2 && scale < wanted * 5;
    this.move((camera) => camera.moveTo(this.objects.x[i], this.objects.y[i], suits ? scale : wanted));
  }

  #draw() {
    const { context, camera } = this, { canvas } = context;
    const width = Math.round(camera.width * devicePixelRatio), height = Math.round(camera.height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.resetTransform();
    context.fillStyle = this.background;
    context.fillRect(0, 0, width, height);
    this.pictures.drawLevels(context, camera, this.report.levels);
    context.globalAlpha = this.opacity;
    if (this.map) this.pictures.draw(context, camera, this.map.pieces);
    context.globalAlpha = 1;
    context.scale(devicePixelRatio, devicePixelRatio);
    this.outlines.draw(context, camera, this.selected);
  }

  #drawRuler() {
    const metres = this.report.image.pixelSize?.[0], perUnit = this.camera.scale / (metres ?? 1);
    const longest = 110 / perUnit, power = 10 ** Math.floor(Math.log10(longest));
    const length = power * ([5, 2].find((digit) => digit * power <= longest) ?? 1);
    byId("scale").style.width = `${length * perUnit}px`;
    setText("scale", `${Number(length.toPrecision(1))} ${metres ? this.report.image.unit : "px"}`);
  }
}
