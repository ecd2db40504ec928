// Handles the keyboard. One table gives both what the keys do and the list that `?` shows.

const PAN_STEP = 60;

/** Return [description, {key: action}] for each line of the list. */
function keyTable(app) {
  const press = (id) => () => byId(id).click();
  const pan = (right, down) => ({ shiftKey }) => {
    const step = shiftKey ? PAN_STEP / 6 : PAN_STEP;
    app.viewer.move((camera) => camera.pan(right * step, down * step));
  };
  return [
    ["Next or previous doubtful object", { N: press("next"), P: press("previous") }],
    ["Accept or reject", { A: press("accept"), R: press("reject") }],
    ["Leave it to the threshold again", { C: press("clear") }],
    ["Undo, as does Ctrl+Z", { U: press("undo") }],
    ["Lower or raise the threshold", { "[": () => app.nudgeThreshold(-1), "]": () => app.nudgeThreshold(1) }],
    ["Pan; with Shift, finely", { "←": pan(-1, 0), "→": pan(1, 0), "↑": pan(0, -1), "↓": pan(0, 1) }],
    ["Zoom in or out", { "+": press("zoom-in"), "-": press("zoom-out") }],
    ["Fit the whole image", { 0: press("fit") }],
    ["Pick the object nearest the middle, or drop it", { Enter: () => app.pickMiddle(), Esc: () => app.select(-1) }],
    ["Next map", { M: () => nextMap(app.viewer) }],
    ["Show or hide the outlines, or the faint ones", { O: press("outlines"), F: press("faint") }],
    ["Download the labels", { D: press("download") }],
    ["This list", { "?": press("show-keys") }],
  ];
}

const KEY_NAMES = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc", "=": "+" };

function keyName(event) {
  const name = KEY_NAMES[event.key] ?? (event.key.length === 1 ? event.key.toUpperCase() : event.key);
  // Some keyboards need AltGr or Option for a bracket. Other key combinations are left to the browser.
  if ("[]".includes(name) && !event.metaKey) return name;
  if (event.ctrlKey || event.metaKey) return name === "Z" && !event.shiftKey ? "U" : null;
  return event.altKey ? null : name;
}

/** Return whether the focused control has its own use for a key. */
function belongsToControl(name, target) {
  if (target.closest("dialog")) return true;
  if (name === "Enter") return target.matches("button, select");
  return "←→↑↓".includes(name) && target.matches("select, [type=range], aside");
}

function listenToKeys(app) {
  const table = keyTable(app), actions = new Map(table.flatMap(([, keys]) => Object.entries(keys)));
  byId("key-list").append(...table.flatMap(([text, keys]) => [
    element("dt", {}, ...Object.keys(keys).map((key) => element("kbd", {}, key))),
    element("dd", {}, text),
  ]));
  document.addEventListener("keydown", (event) => {
    const name = keyName(event);
    if (!actions.has(name) || belongsToControl(name, event.target)) return;
    event.preventDefault();
    // A key that is held down must not decide objects that nobody saw.
    if (!(event.repeat && "ARD".includes(name))) actions.get(name)(event);
  });
}
