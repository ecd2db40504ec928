// Saves the user's work to a file and loads it again, so that it can move to another browser.

const WORK_FORMAT = "pp-ebm work", WORK_VERSION = 1;

function workText(reviews) {
  const states = Object.fromEntries(reviews.map((review) => [review.key, review.state]));
  return JSON.stringify({ format: WORK_FORMAT, format_version: WORK_VERSION, states });
}

/** Put a file's work in place of that of the `reviews` that it covers. Return why it was refused, or else "". */
function loadWork(text, reviews) {
  let work = null;
  try {
    work = JSON.parse(text);
  } catch {
    // It is refused below.
  }
  if (work?.format !== WORK_FORMAT || !work.states) return "it is not a file from “Save work”.";
  if (work.format_version > WORK_VERSION) return "a newer pp-ebm saved it.";
  const covered = reviews.filter(({ key }) => work.states[key]);
  if (!covered.length) return "it belongs to another image, run or draw. Open the page that saved it.";
  if (!covered.every((review) => review.fits(work.states[review.key]))) return "it is damaged.";
  for (const review of covered) {
    const state = work.states[review.key];
    // Two people may each check some of the plots, so a plot that the file leaves untouched stays as it is.
    if (reviews.length > 1 && !state.steps?.length && state.checked === undefined) continue;
    review.restore(state);
    review.save();
  }
  return "";
}
