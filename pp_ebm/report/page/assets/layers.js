// Builds the controls that float over the image: the choice of map and outlines, and their legends.

function buildLayers(viewer) {
  const { maps = [], rings } = viewer.report;
  const { faint, classes, under, over, rejected, accepted, outside } = viewer.outlines.pens;
  const pens = [over, under, faint, accepted, rejected, ...(rings ? [outside] : []), ...classes];
  byId("map").append(...maps.map(({ title }, value) => element("option", { value }, title)));
  byId("map-choice").hidden = !maps.length;
  byId("legend").append(...pens.map(({ label, colour, dashed }) => (
    element("li", {}, element("i", { style: { color: colour, borderStyle: dashed ? "dashed" : "solid" } }), label)
  )));
  byId("layers").addEventListener("input", () => showLayers(viewer));
  showLayers(viewer);
}

function showLayers(viewer) {
  const { maps = [], mapped } = viewer.report, map = maps[byId("map").selectedIndex - 1];
  Object.assign(viewer, { map, opacity: byId("opacity").valueAsNumber });
  Object.assign(viewer.outlines, { visible: byId("outlines").checked, showFaint: byId("faint").checked });
  viewer.redraw();
  byId("map-key").hidden = !map;
  if (!map) return;
  setText("map-low", rounded(map.low, 2));
  setText("map-high", rounded(map.high, 2));
  byId("map-colours").style.background = `linear-gradient(to right, ${map.colours.map((rgb) => `rgb(${rgb})`)})`;
  const share = Number((100 * mapped).toPrecision(2));
  setText("map-note", mapped < 1 ? `Maps cover the ${share}% of this large image that holds the most doubt.` : "");
}

function nextMap(viewer) {
  const choice = byId("map");
  choice.selectedIndex = (choice.selectedIndex + 1) % choice.length;
  showLayers(viewer);
  say(`Map: ${choice.selectedOptions[0].text}`);
}
