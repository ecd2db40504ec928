// Joins the parts: each action changes the review or the selection, and then everything is shown afresh.

class App {
  constructor(report) {
    this.image = report.image;
    this.review = new Review(new Objects(report.objects), report.objects.threshold, report.key);
    this.viewer = new Viewer(report, this.review);
    showImageFacts(report);
    buildHistogram(this.review.objects.score);
    buildClassChoice(report.objects.classNames);
    buildLayers(this.viewer);
    listenToPointers(this.viewer, (i) => this.select(i));
    listenToKeys(this);
    this.#listenToButtons();
    this.#listenToInputs();
    this.show();
  }

  #listenToButtons() {
    const actions = {
      next: () => this.step(1),
      previous: () => this.step(-1),
      accept: () => this.decide(ACCEPTED),
      reject: () => this.decide(REJECTED),
      clear: () => this.decide(UNDECIDED),
      undo: () => this.undo(),
      download: () => this.download(),
      fit: () => this.viewer.move((camera) => camera.fit()),
      "zoom-in": () => this.viewer.move((camera) => camera.zoom(1.5)),
      "zoom-out": () => this.viewer.move((camera) => camera.zoom(1 / 1.5)),
      "reset-threshold": () => this.set({ threshold: this.review.firstThreshold }),
      "show-keys": () => byId("keys").showModal(),
    };
    for (const [id, action] of Object.entries(actions)) {
      byId(id).addEventListener("click", () => byId(id).getAttribute("aria-disabled") === "true" || action());
    }
  }

  #listenToInputs() {
    const onInput = (id, action) => byId(id).addEventListener("input", () => action(Number(byId(id).value)));
    onInput("threshold", (threshold) => this.set({ threshold }));
    onInput("margin", (margin) => this.set({ margin }));
    onInput("class", (kind) => {
      this.review.decide(this.viewer.selected, ACCEPTED, kind);
      this.show();
    });
    // Follow the same report in another tab, or the next decision here would overwrite the decisions made there.
    window.addEventListener("storage", ({ key }) => {
      if (key !== this.review.key) return;
      this.review.load();
      this.show();
    });
  }

  show() {
    const { selected, outlines } = this.viewer;
    showSummary(this.review);
    showObject(this.review, selected, selected >= 0 && outlines.pen(selected), this.image);
    this.viewer.redraw();
  }

  set(settings) {
    Object.assign(this.review, settings).save();
    this.show();
  }

  nudgeThreshold(hundredths) {
    this.set({ threshold: clamp(Math.round(100 * this.review.threshold) + hundredths, 0, 100) / 100 });
  }

  select(i) {
    const { review } = this;
    this.viewer.selected = i;
    byId("viewer").classList.toggle("has-selection", i >= 0); // the keyboard's cross would hide the object
    this.show();
    if (i < 0) return;
    say(`${review.objects.classNames[review.classes[i]]}, score ${byId("score").textContent}, ${statusOf(review, i)}`);
  }

  visit(i) {
    if (i >= 0) this.viewer.bringUp(i);
    this.select(i);
  }

  pickMiddle() {
    const { width, height } = this.viewer.camera;
    this.select(this.viewer.objectAt(width / 2, height / 2, Math.min(width, height) / 2));
  }

  step(direction) {
    this.stepped = this.review.neighbour(this.viewer.selected, direction);
    this.visit(this.stepped);
  }

  /** Record a verdict. If the user is stepping through the doubtful objects, go to the next; after a click, stay. */
  decide(verdict) {
    const i = this.viewer.selected, stepping = i === this.stepped && verdict !== UNDECIDED;
    this.review.decide(i, verdict);
    const next = stepping ? this.review.nextOpen(i) : -1;
    if (next >= 0) this.visit((this.stepped = next));
    else this.select(i);
  }

  undo() {
    const stepping = this.viewer.selected === this.stepped, i = this.review.undo();
    if (stepping) this.stepped = i;
    this.visit(i);
  }

  download() {
    const name = `${this.image.stem}.labels.csv`;
    download(name, labelsCsv(this.image.name, this.review, byId("difficult").checked));
    say(`Downloaded ${name}. Put it beside the image to train on it.`);
  }
}

new App(JSON.parse(byId("report").textContent));
