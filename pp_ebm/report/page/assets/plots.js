// Runs the page of `pp-ebm verify`, which steps through the drawn plots and shows the estimate as it narrows.

class PlotsPage extends Editor {
  constructor({ design, plots }) {
    super();
    Object.assign(this, { design, reviews: plots.map((plot) => new PlotReview(plot)), workName: "plots" });
    const cell = (_, row) => element("i", { title: `Plot ${row + 1}`, onclick: () => this.goTo(row) });
    byId("plot-cells").append(...plots.map(cell));
    byId("faint").checked = false;
    this.setAdding(true);
    this.#enter(Math.max(this.counts.indexOf(null), 0));
    this.start("Download the table", {
      confirm: () => this.confirm(),
      uncheck: () => (this.review.check(false), this.show()),
      next: () => this.goTo(this.current + 1),
      previous: () => this.goTo(this.current - 1),
    });
  }

  get counts() {
    return this.reviews.map((review) => review.count);
  }

  ownKeys(press) {
    return [
      ["Confirm this plot’s count, and go to the next", { Space: press("confirm") }],
      ["Next or previous plot", { N: press("next"), P: press("previous") }],
    ];
  }

  #enter(row) {
    this.current = row;
    this.open(this.reviews[row].plot, this.reviews[row], "Look closely: the model may be far off on this image.");
  }

  goTo(row) {
    this.#enter(row);
    this.show();
    say(`${byId("plot-title").textContent}, ${byId("count").textContent} ${byId("in-plot").textContent}`);
  }

  /** Mark the plot as checked, and go to the next that is not, if there is one. */
  confirm() {
    if (!this.review.fromTable) this.review.check(true);
    const { counts, current } = this, next = [counts.indexOf(null, current), counts.indexOf(null), current];
    this.goTo(next.find((row) => row >= 0));
  }

  showOwn() {
    const { counts } = this;
    if (String(counts) !== this.estimated) showEstimate(this.design, counts, this.review.objects.nouns);
    this.estimated = String(counts);
    showPlot(this.review, this.current, counts);
  }

  download() {
    download("plots.csv", plotsCsv(this.reviews));
    say("Downloaded plots.csv. Give it to pp-ebm verify as checked=.");
  }
}

new PlotsPage(JSON.parse(byId("report").textContent));
