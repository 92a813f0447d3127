// Mouse, wheel, fingers and keys, as calls of the map's `pan`, `zoom`, `showAll`, `pickAt` and `clear`.

function listenToPointers(canvas, map) {
  const pointers = new Map(); // where each one that is down was last
  let travel = 0;
  const spread = () => {
    const [[x1, y1], [x2, y2] = [x1, y1]] = pointers.values();
    return { x: (x1 + x2) / 2, y: (y1 + y2) / 2, length: Math.hypot(x2 - x1, y2 - y1) };
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travel = pointers.size > 1 ? Infinity : 0;
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = spread();
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    const now = spread();
    travel += Math.hypot(now.x - before.x, now.y - before.y);
    map.pan(now.x - before.x, now.y - before.y);
    if (before.length && now.length) map.zoom(now.length / before.length, now.x, now.y);
  });
  canvas.addEventListener("pointerup", (event) => {
    const tremble = event.pointerType === "mouse" ? 5 : 12;
    if (pointers.delete(event.pointerId) && travel < tremble) map.pickAt(event.offsetX, event.offsetY);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("dblclick", (event) => map.zoom(event.shiftKey ? 0.5 : 2, event.offsetX, event.offsetY));
}

// The map does not catch a reader who scrolls down the report: neither in passing, nor once it shows everything.
function listenToWheel(canvas, map) {
  const PAUSE_MS = 400;
  let [scrolled, zoomed] = [-Infinity, -Infinity];
  addEventListener("scroll", (event) => (scrolled = event.timeStamp));
  const onWheel = (event) => {
    if (event.timeStamp - scrolled < PAUSE_MS && !event.ctrlKey) return;
    const pixels = event.deltaY * (event.deltaMode ? 40 : event.ctrlKey ? 4 : 1); // a touchpad's pinch sets ctrlKey
    const moved = map.zoom(2 ** Math.min(Math.max(-pixels / 240, -1), 1), event.offsetX, event.offsetY);
    if (!moved && !event.ctrlKey && event.timeStamp - zoomed > PAUSE_MS) return;
    zoomed = event.timeStamp;
    event.preventDefault();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

function listenToKeys(canvas, map) {
  const STEP = 80;
  const actions = {
    ArrowLeft: () => map.pan(STEP, 0),
    ArrowRight: () => map.pan(-STEP, 0),
    ArrowUp: () => map.pan(0, STEP),
    ArrowDown: () => map.pan(0, -STEP),
    "+": () => map.zoom(2),
    "=": () => map.zoom(2),
    "-": () => map.zoom(0.5),
    Home: () => map.showAll(),
    Enter: () => map.pickAt(canvas.clientWidth / 2, canvas.clientHeight / 2),
    Escape: () => map.clear(),
  };
  canvas.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  });
}
