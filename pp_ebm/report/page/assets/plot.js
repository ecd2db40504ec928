// Holds the review of one plot, which counts only the objects whose centres lie in it, and exports the plots' table.

class PlotReview extends Review {
  constructor(plot) {
    super(new Objects(plot.objects), plot.objects.threshold, plot.key);
    this.plot = plot;
    /** A plot is `checked` against the count that the table gave it, so a later change in the table prevails. */
    this.basis = plot.given?.count ?? "blank";
  }

  inside(i) {
    const x = this.objects.x[i], y = this.objects.y[i], { box, rings } = this.plot;
    const inBox = box[0] <= x && x < box[2] && box[1] <= y && y < box[3];
    return inBox && rings.filter((ring) => ringHolds(ring, x, y)).length % 2 === 1;
  }

  /** This is true while the plot's count is that of the table, and not that of the objects on the page. */
  get fromTable() {
    return Boolean(this.plot.given) && this.checked !== this.basis;
  }

  /** This is the plot's {count, by_class, objects}, or null if it is not checked. */
  get result() {
    if (this.fromTable) return this.plot.given;
    if (this.checked === undefined) return null;
    const { objects } = this, { count, byClass } = this.totals();
    const labels = objects.indices().filter((i) => this.counted(i) && this.inside(i)).map((i) => labelOf(this, i));
    const named = objects.classNames.map((name, k) => [name, byClass[k]]);
    return { count, by_class: Object.fromEntries(named), objects: labels };
  }

  get count() {
    return this.fromTable ? this.plot.given.count : this.checked === undefined ? null : this.totals().count;
  }

  record(step) {
    if (this.fromTable) this.checked = this.basis;
    super.record(step);
  }

  check(checked) {
    this.checked = checked ? this.basis : undefined;
    this.save();
  }
}

/** Build the table that `pp-ebm verify checked=` reads. Its last column holds the objects, for training. */
function plotsCsv(reviews) {
  const names = reviews[0].objects.classNames, classes = names.length > 1 ? names : [];
  const header = ["plot", "image", "xmin", "ymin", "xmax", "ymax", "count"];
  const rows = reviews.map(({ plot, result }, row) => [
    row + 1,
    textCell(plot.image.name),
    ...plot.box,
    result?.count,
    ...classes.map((name) => result?.by_class?.[name]),
    result?.objects?.length ? textCell(JSON.stringify(result.objects)) : "",
  ]);
  return csvText([[...header, ...classes.map((name) => textCell(`count_${name}`)), "objects"], ...rows]);
}
