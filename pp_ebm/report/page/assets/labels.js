// Exports the corrected labels as a CSV for training. It is in pixels, so it suits any image, georeferenced or not.

const rounded = (value, digits = 3) => String(Number(value.toFixed(digits)));

/** Quote a cell. An apostrophe, which the label reader removes, keeps a spreadsheet from taking it for a formula. */
const textCell = (text) => `"${text.replace(/^(?=[=+\-@'])/, "'").replaceAll('"', '""')}"`;

const csvText = (rows) => rows.map((row) => `${row.join(",")}\n`).join("");

/** Return the columns that a label table has for object `i`. */
function labelOf({ objects, classes }, i) {
  const number = (name) => [name, Number(rounded(objects.columns[name][i], name === "angle" ? 5 : 3))];
  const label = Object.fromEntries(["x", "y", ...objects.marks].map(number));
  Object.assign(label, { class: objects.classNames[classes[i]], shape: objects.shape });
  if (objects.shape !== "contour") return label;
  const ring = objects.outline(i).map(([x, y]) => `${rounded(x)} ${rounded(y)}`);
  return { ...label, outline: `POLYGON ((${[...ring, ring[0]].join(", ")}))` };
}

/** Build the CSV. Each row names the image, so the two are still paired if the browser renames the file. */
function labelsCsv(imageName, review, markDifficult) {
  const { objects } = review, outline = objects.shape === "contour" ? ["outline"] : [];
  const header = ["image", "x", "y", ...objects.marks, "class", "shape", "difficult", ...outline];
  const image = imageName.replace(/^(?=\s)/, "./"); // the reader trims each cell
  const difficult = (i) => markDifficult && review.open(i);
  const labels = objects.indices().filter((i) => review.counted(i) || difficult(i))
    .map((i) => ({ image, ...labelOf(review, i), difficult: Number(difficult(i)) }));
  const cells = (label) => header.map((name) => (typeof label[name] === "string" ? textCell(label[name]) : label[name]));
  return csvText([header, ...(labels.length ? labels : [{ image }]).map(cells)]);
}

function download(name, text, type = "text/csv") {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
