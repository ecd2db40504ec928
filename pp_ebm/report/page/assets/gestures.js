// Handles mouse, wheel and touch input on the image.

/** A press that travels further than this many pixels is a drag, not a click. */
const CLICK_TRAVEL = 4;

function listenToPointers(viewer, onClick) {
  const surface = byId("viewer"), pressed = new Map();
  const place = (event) => [event.offsetX, event.offsetY];
  let travel = 0;

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    travel = pressed.size ? Infinity : 0;
    pressed.set(event.pointerId, place(event));
    surface.setPointerCapture(event.pointerId);
  });
  surface.addEventListener("pointermove", (event) => {
    const from = pressed.get(event.pointerId), to = place(event);
    if (!from) return hover(viewer, to);
    pressed.set(event.pointerId, to);
    travel += Math.hypot(to[0] - from[0], to[1] - from[1]);
    const other = [...pressed.values()].find((each) => each !== to);
    viewer.move((camera) => (other ? pinch(camera, from, to, other) : camera.pan(from[0] - to[0], from[1] - to[1])));
  });
  surface.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && travel <= CLICK_TRAVEL) onClick(viewer.objectAt(...place(event)));
  });
  surface.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  surface.addEventListener("pointerleave", () => setText("position", ""));
  surface.addEventListener("wheel", (event) => {
    event.preventDefault();
    // A wheel may count in lines, and a touchpad's pinch comes as small steps with Ctrl.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    viewer.move((camera) => camera.zoom(2 ** (-clamp(pixels, -300, 300) / 300), ...place(event)));
  }, { passive: false });
}

function pinch(camera, from, to, still) {
  const span = ([u, v]) => Math.hypot(u - still[0], v - still[1]) || 1;
  camera.zoom(span(to) / span(from), ...still);
}

function hover(viewer, place) {
  const [x, y] = viewer.camera.toImage(...place);
  setText("position", `x ${x.toFixed(1)}, y ${y.toFixed(1)}`);
  byId("viewer").classList.toggle("over-object", viewer.objectAt(...place) >= 0);
}
