// Exports the corrected labels as a CSV for training. It is in pixels, so it suits any image, georeferenced or not.

const rounded = (value, digits = 3) => String(Number(value.toFixed(digits)));

/** Quote a cell. An apostrophe, which the label reader removes, keeps a spreadsheet from taking it for a formula. */
const textCell = (text) => `"${text.replace(/^(?=[=+\-@'])/, "'").replaceAll('"', '""')}"`;

function outlineCell(objects, i) {
  const ring = objects.outline(i).map(([x, y]) => `${rounded(x)} ${rounded(y)}`);
  return textCell(`POLYGON ((${[...ring, ring[0]].join(", ")}))`);
}

/** Build the CSV. Each row names the image, so the two are still paired if the browser renames the file. */
function labelsCsv(imageName, review, markDifficult) {
  const { objects } = review, numbers = ["x", "y", ...objects.marks], contour = objects.shape === "contour";
  const header = ["image", ...numbers, "class", "shape", "difficult", ...(contour ? ["outline"] : [])];
  const image = textCell(imageName.replace(/^(?=\s)/, "./")); // the reader trims each cell
  const difficult = (i) => markDifficult && review.open(i);
  const rows = [...objects.score.keys()].filter((i) => review.counted(i) || difficult(i)).map((i) => [
    image,
    ...numbers.map((name) => rounded(objects.columns[name][i], name === "angle" ? 5 : 3)),
    textCell(objects.classNames[review.classes[i]]),
    objects.shape,
    Number(difficult(i)),
    ...(contour ? [outlineCell(objects, i)] : []),
  ]);
  const noObjects = header.map((name) => (name === "image" ? image : ""));
  return [header, ...(rows.length ? rows : [noObjects])].map((row) => `${row.join(",")}\n`).join("");
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
