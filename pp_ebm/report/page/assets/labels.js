// The corrected labels as a CSV that training reads. It is in pixels, so it suits any image, georeferenced or not.

const rounded = (value, digits = 3) => String(Number(value.toFixed(digits)));

/** The apostrophe keeps a spreadsheet from taking text for a formula. The label reader removes it. */
const textCell = (text) => `"${text.replace(/^(?=[=+\-@'])/, "'").replaceAll('"', '""')}"`;

function outlineCell(objects, i) {
  const ring = objects.outline(i).map(([x, y]) => `${rounded(x)} ${rounded(y)}`);
  return textCell(`POLYGON ((${[...ring, ring[0]].join(", ")}))`);
}

/** Each row names the image, so the file still finds it if the browser gives the file another name. */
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
