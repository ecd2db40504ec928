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
    this.threshold = saved.threshold ?? this.firstThreshold;
    this.margin = saved.margin ?? DEFAULT_MARGIN;
    /** Steps are [object, verdict, class], oldest first. Replaying them gives the state, so undo survives a reload. */
    this.steps = saved.steps ?? [];
    this.#replay();
  }

  save() {
    const { threshold, margin, steps } = this;
    try {
      localStorage.setItem(this.key, JSON.stringify({ threshold, margin, steps }));
      this.stored = true;
    } catch {
      this.stored = false;
    }
  }

  #replay() {
    this.verdicts = new Int8Array(this.objects.length);
    this.classes = Uint16Array.from(this.objects.columns.class);
    for (const [i, verdict, kind] of this.steps) [this.verdicts[i], this.classes[i]] = [verdict, kind];
  }

  decide(i, verdict, kind = this.classes[i]) {
    if (verdict === this.verdicts[i] && kind === this.classes[i]) return;
    this.steps.push([i, verdict, kind]);
    [this.verdicts[i], this.classes[i]] = [verdict, kind];
    this.save();
  }

  /** Take back the latest decision, and return its object. */
  undo() {
    const [i] = this.steps.pop();
    this.#replay();
    this.save();
    return i;
  }

  /** Return whether object `i` reaches the threshold, comparing in single precision as the detector does. */
  passes(i) {
    return this.objects.score[i] >= Math.fround(this.threshold);
  }

  counted(i) {
    return this.verdicts[i] === UNDECIDED ? this.passes(i) : this.verdicts[i] === ACCEPTED;
  }

  doubtful(i) {
    return Math.abs(this.objects.score[i] - this.threshold) <= this.margin;
  }

  open(i) {
    return this.verdicts[i] === UNDECIDED && this.doubtful(i);
  }

  totals() {
    const totals = { count: 0, byClass: this.objects.classNames.map(() => 0), passing: 0, doubtful: 0, open: 0 };
    for (let i = 0; i < this.objects.length; i++) {
      if (this.counted(i)) totals.count++, totals.byClass[this.classes[i]]++;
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
      const queue = [...objects.score.keys()].filter((i) => this.doubtful(i));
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
