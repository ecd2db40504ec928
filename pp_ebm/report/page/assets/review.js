// Keeps the threshold and the user's decisions in the browser's storage, and derives each object's state from them.

const REJECTED = -1, UNDECIDED = 0, ACCEPTED = 1;
const DEFAULT_MARGIN = 0.25;

class Review {
  constructor(objects, threshold, key) {
    Object.assign(this, { objects, firstThreshold: threshold, key: `pp-ebm:1:${key}`, stored: true });
    this.load();
  }

  load() {
    let saved = {};
    try {
      saved = JSON.parse(localStorage.getItem(this.key)) ?? {};
    } catch (error) {
      this.stored = error instanceof SyntaxError;
    }
    this.restore(this.fits(saved) ? saved : {});
  }

  /** This is all that the user has done, as it is stored. Only a plot is ever `checked`. */
  get state() {
    const { threshold, margin, steps, checked } = this;
    return { threshold, margin, steps, checked };
  }

  restore(state) {
    this.threshold = state.threshold ?? this.firstThreshold;
    this.margin = state.margin ?? DEFAULT_MARGIN;
    /** Steps are [object, verdict, class, pose?], oldest first. They are replayed, so undo survives a reload. */
    this.steps = state.steps ?? [];
    this.checked = state.checked;
    this.#replay();
  }

  /** Return whether a stored state can be replayed on these objects. */
  fits(state) {
    const { objects } = this, steps = state?.steps ?? [];
    const numbers = (pose) => [pose.x, pose.y, ...objects.marks.map((name) => pose[name]), ...(pose.offsets ?? [])];
    const usable = (pose) => numbers(pose).every(Number.isFinite)
      && (pose.offsets?.length ?? 0) === (objects.shape === "contour" ? 2 * objects.vertices : 0);
    let length = objects.found;
    return [state?.threshold ?? 0, state?.margin ?? 0].every(Number.isFinite) && Array.isArray(steps)
      && steps.every((step) => {
        const [i, verdict, kind, pose] = Array.isArray(step) ? step : [];
        if (i === length && pose) length++;
        const known = Number.isInteger(i) && i >= 0 && i < length && kind in objects.classNames;
        return known && [REJECTED, UNDECIDED, ACCEPTED].includes(verdict) && (!pose || usable(pose));
      });
  }

  save() {
    try {
      localStorage.setItem(this.key, JSON.stringify(this.state));
      this.stored = true;
    } catch {
      this.stored = false;
    }
  }

  #replay() {
    this.objects.reset();
    this.verdicts = new Array(this.objects.found).fill(UNDECIDED);
    this.classes = Array.from(this.objects.columns.class.subarray(0, this.objects.found), (kind) => kind | 0);
    for (const step of this.steps) this.#apply(step);
  }

  #apply([i, verdict, kind, pose]) {
    if (pose) this.objects.place(i, pose);
    [this.verdicts[i], this.classes[i]] = [verdict, kind];
  }

  record(step) {
    this.steps.push(step);
    this.#apply(step);
    this.save();
  }

  decide(i, verdict, kind = this.classes[i]) {
    if (verdict !== this.verdicts[i] || kind !== this.classes[i]) this.record([i, verdict, kind]);
  }

  /** Give an object a new pose, which also accepts it. If `i` is the number of objects, that adds one. */
  reshape(i, pose, kind = this.classes[i]) {
    this.record([i, ACCEPTED, kind, pose]);
  }

  added(i) {
    return i >= this.objects.found;
  }

  /** Return whether an object lies on the ground that is being counted. */
  inside() {
    return true;
  }

  /** Take back the latest decision, and return its object, which is gone if that step added it. */
  undo() {
    const [i] = this.steps.pop();
    this.#replay();
    this.save();
    return i;
  }

  /** Return whether object `i` reaches the threshold, comparing in single precision as the detector does. */
  passes(i) {
    return !this.added(i) && this.objects.score[i] >= Math.fround(this.threshold);
  }

  counted(i) {
    return this.verdicts[i] === UNDECIDED ? this.passes(i) : this.verdicts[i] === ACCEPTED;
  }

  doubtful(i) {
    return !this.added(i) && Math.abs(this.objects.score[i] - this.threshold) <= this.margin;
  }

  open(i) {
    return this.verdicts[i] === UNDECIDED && this.doubtful(i);
  }

  totals() {
    const totals = { count: 0, byClass: this.objects.classNames.map(() => 0), passing: 0, doubtful: 0, open: 0 };
    for (let i = 0; i < this.objects.length; i++) {
      if (this.counted(i) && this.inside(i)) totals.count++, totals.byClass[this.classes[i]]++;
      if (this.passes(i)) totals.passing++;
      if (this.doubtful(i)) totals.doubtful++;
      if (this.open(i)) totals.open++;
    }
    return totals;
  }

  /** Return the doubtful objects, nearest the threshold first. */
  #queue() {
    const { threshold, margin, objects } = this, distance = (i) => Math.abs(objects.score[i] - threshold);
    if (this.sorted?.threshold !== threshold || this.sorted.margin !== margin) {
      const queue = objects.indices().filter((i) => this.doubtful(i));
      this.sorted = { threshold, margin, queue: queue.sort((a, b) => distance(a) - distance(b)) };
    }
    return this.sorted.queue;
  }

  /** Return the next undecided object after `i`, wrapping around, or -1 if none is left. */
  nextOpen(i) {
    const queue = this.#queue(), place = queue.indexOf(i), open = (j) => this.open(j);
    return queue.slice(place + 1).find(open) ?? queue.find(open) ?? -1;
  }

  /** Return the doubtful object before or after `i`, decided or not. If `i` is not doubtful, the first undecided. */
  neighbour(i, direction) {
    const queue = this.#queue(), place = queue.indexOf(i);
    if (place >= 0) return queue.at((place + direction) % queue.length);
    return queue.find((j) => this.open(j)) ?? queue[0] ?? -1;
  }
}
