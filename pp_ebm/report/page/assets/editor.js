// Does what both pages share: it selects, adds, reshapes and deletes objects, and saves and loads the work.
// Each action changes the review or the selection, and then everything is shown afresh.

/** A click this many screen pixels from a candidate's centre still means that candidate. */
const CLICK_SLACK = 8;
const USUAL_LENGTH = 10;

/** A page extends this with `reviews`, `workName`, `ownKeys`, `showOwn` and `download`, and then calls `start`. */
class Editor {
  viewer = new Viewer();

  get review() {
    return this.viewer.review;
  }

  /** `actions` are those of the page's own buttons, by their ids. */
  start(downloadTitle, actions) {
    setText("download-title", downloadTitle);
    buildClassChoice(this.review.objects.classNames);
    buildLayers(this.viewer);
    listenToPointers(this);
    listenToKeys(this);
    this.#listenToButtons(actions);
    this.#listenToInputs();
    this.show();
  }

  /** Show an image or a plot. `caution` heads the warnings of an unfamiliar image. */
  open(report, review, caution) {
    const { image, levels, warnings } = report;
    const ground = image.pixelSize && `${Number(image.pixelSize[0].toPrecision(3))} ${image.unit} per pixel`;
    const reduced = levels[0].step > 1.01 && `shown at 1/${levels[0].step.toFixed(1)} of its resolution`;
    document.title = `${image.name} · PP-EBM`;
    setText("name", image.name);
    const size = `${whole(image.width)} × ${whole(image.height)} px`;
    setText("facts", [size, ground, reduced].filter(Boolean).join(" · "));
    byId("unfamiliar").hidden = !warnings.length;
    setText("unfamiliar-title", caution);
    setText("unfamiliar-reasons", warnings.join(" "));
    this.viewer.load(report, review);
    showLayers(this.viewer);
  }

  #listenToButtons(own) {
    const actions = {
      ...own,
      accept: () => this.decide(ACCEPTED),
      reject: () => this.decide(REJECTED),
      clear: () => this.review.added(this.viewer.selected) || this.decide(UNDECIDED),
      adding: () => this.setAdding(!this.adding),
      undo: () => this.undo(),
      download: () => this.download(),
      "save-work": () => download(`${this.workName}.work.json`, workText(this.reviews), "application/json"),
      "load-work": () => byId("work-file").click(),
      fit: () => this.viewer.move((camera) => camera.fit()),
      "zoom-in": () => this.viewer.move((camera) => camera.zoom(1.5)),
      "zoom-out": () => this.viewer.move((camera) => camera.zoom(1 / 1.5)),
      "show-keys": () => byId("keys").showModal(),
    };
    for (const [id, action] of Object.entries(actions)) {
      byId(id).addEventListener("click", () => byId(id).getAttribute("aria-disabled") === "true" || action());
    }
  }

  #listenToInputs() {
    byId("class").addEventListener("input", () => {
      this.review.decide(this.viewer.selected, ACCEPTED, Number(byId("class").value));
      this.show();
    });
    byId("work-file").addEventListener("change", async ({ target }) => {
      const [file] = target.files;
      if (!file) return;
      const refusal = loadWork(await file.text(), this.reviews);
      target.value = "";
      byId("notice").hidden = !refusal;
      setText("notice", `${file.name} was not loaded: ${refusal}`);
      this.select(-1);
    });
    // Follow the same page in another tab, or the next decision here would overwrite the decisions made there.
    window.addEventListener("storage", ({ key }) => {
      this.reviews.find((review) => review.key === key)?.load();
      this.select(this.viewer.selected);
    });
  }

  show() {
    const { selected, outlines, report } = this.viewer;
    this.showOwn();
    showObject(this.review, selected, selected >= 0 && outlines.pen(selected), report.image);
    setUsable("undo", this.review.steps.length > 0);
    byId("unsaved").hidden = this.reviews.every((review) => review.stored);
    byId("viewer").classList.toggle("has-selection", selected >= 0); // the keyboard's cross would hide the object
    this.viewer.redraw();
  }

  setAdding(adding) {
    this.adding = byId("adding").ariaPressed = adding;
    byId("viewer").classList.toggle("adding", adding);
  }

  select(i) {
    const { review } = this, exists = i >= 0 && i < review.objects.length && (review.counted(i) || !review.added(i));
    this.viewer.selected = exists ? i : -1;
    this.show();
    const score = review.added(i) ? "" : `, score ${byId("score").textContent}`;
    if (exists) say(`${review.objects.classNames[review.classes[i]]}${score}, ${statusOf(review, i)}`);
  }

  pickMiddle() {
    const { width, height } = this.viewer.camera;
    this.select(this.viewer.objectAt(width / 2, height / 2, Math.min(width, height) / 2));
  }

  /** Select what is at a place on the screen. While adding, a click beside the counted objects adds one. */
  click(place, forceAdding) {
    if (!this.adding && !forceAdding) return this.select(this.viewer.objectAt(...place));
    const counted = forceAdding ? -1 : this.#find(place, 0, true);
    if (counted >= 0) this.select(counted);
    else this.add(place);
  }

  addInMiddle() {
    this.add([this.viewer.camera.width / 2, this.viewer.camera.height / 2]);
  }

  /** Add an object: the faint candidate there, or else a copy of the nearest counted object. */
  add(place) {
    const { review } = this, { objects } = review, { camera, report } = this.viewer;
    const [x, y] = camera.toImage(...place), faint = this.#find(place, CLICK_SLACK / 2, false);
    if (x < camera.left || x >= camera.right || y < camera.top || y >= camera.bottom) return this.select(-1);
    if (faint >= 0) {
      review.decide(faint, ACCEPTED);
      return this.select(faint);
    }
    const like = objects.at(x, y, Infinity, (i) => review.counted(i)), i = objects.length;
    const pose = like < 0 ? objects.plainPose(x, y, report.length ?? USUAL_LENGTH) : { ...objects.pose(like), x, y };
    review.reshape(i, pose, review.classes[like] ?? 0);
    this.select(i);
  }

  /** Return the counted object at a place on the screen, or else the candidate there that nobody has decided on. */
  #find(place, slack, counted) {
    const { review } = this, { camera } = this.viewer, reach = review.objects.vertices ? slack : CLICK_SLACK;
    const wanted = (i) => (counted ? review.counted(i) : !review.counted(i) && review.verdicts[i] === UNDECIDED);
    return review.objects.at(...camera.toImage(...place), reach / camera.scale, wanted);
  }

  deleteAt(place) {
    const i = this.#find(place, CLICK_SLACK, true);
    if (i >= 0) this.review.decide(i, REJECTED);
    this.select(-1);
  }

  decide(verdict) {
    this.review.decide(this.viewer.selected, verdict);
    this.select(this.viewer.selected);
  }

  /** Give the selected object a pose, with its centre kept on the picture. */
  reshape(pose) {
    const { left, top, right, bottom } = this.viewer.camera;
    const centre = { x: clamp(pose.x, left, right - 0.01), y: clamp(pose.y, top, bottom - 0.01) };
    this.review.reshape(this.viewer.selected, lengthwise({ ...pose, ...centre }));
    this.show();
  }

  /** Change the selected object's pose. `change` also gets a step that is small on the screen. */
  nudge(change) {
    const { selected, objects, camera } = this.viewer;
    if (selected >= 0) this.reshape(change(objects.pose(selected), 2 / camera.scale));
  }

  undo() {
    this.select(this.review.undo());
  }
}
