// Lets the reader move about in the map, colour it, and choose a pipe or node.

// In pixels: the margin of the whole map, and how far a click may slip before it is a drag.
const [MAP_MARGIN, SLIP] = [36, 5];
const PAN_KEYS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOM_KEYS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

/** An instrument stands for its place. Where a unit's stream has the unit's name, the unit wins. */
function itemsByName({ streams, nodes }, instruments) {
  const items = new Map();
  for (const item of [...streams, ...nodes]) items.set(item.part.name, item).set(item.part.unit ?? item.part.name, item);
  for (const item of [...streams, ...nodes]) for (const index of item.part.meters) items.set(instruments[index].name, item);
  return items;
}

/** One pointer drags or clicks, and two pinch. Positions count from the frame's corner. */
function followPointers(frame, { pan, zoom, click }) {
  const pointers = new Map();
  let travel = 0;
  const at = (event) => [event.offsetX, event.offsetY];
  frame.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    frame.setPointerCapture(event.pointerId);
    travel = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, at(event));
  });
  frame.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [[x0, y0], [x, y]] = [pointers.get(event.pointerId), at(event)];
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    pointers.set(event.pointerId, [x, y]);
    travel += Math.hypot(x - x0, y - y0);
    if (other) zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(x0 - other[0], y0 - other[1]) || 1), ...other);
    else pan(x - x0, y - y0);
  });
  frame.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travel < SLIP) click(...at(event));
  });
  frame.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  frame.addEventListener("dblclick", (event) => zoom(2, ...at(event)));
  // Until the reader has turned to the map, the wheel scrolls the page.
  frame.addEventListener("wheel", (event) => {
    if (document.activeElement !== frame && !event.ctrlKey) return;
    event.preventDefault();
    zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), ...at(event));
  }, { passive: false });
}

function setUpMap(frame, data) {
  const picture = new MapPicture(frame.appendChild(html("canvas")), data);
  const [{ view }, named] = [picture, itemsByName(picture, data.instruments)];
  const [[west, east], [south, north]] = [data.map.east, data.map.north].map((all) =>
    [Math.min, Math.max].map((extreme) => all.reduce((a, b) => extreme(a, b))));
  const wholeScale = () =>
    Math.min((picture.width - 2 * MAP_MARGIN) / (east - west || 1), (picture.height - 2 * MAP_MARGIN) / (north - south || 1));
  let [colours, chosen, request, isWhole] = [null, null, 0, true];

  const paint = () => picture.paint(colours, chosen);
  function repaint() {
    cancelAnimationFrame(request);
    request = requestAnimationFrame(paint);
  }

  function move(changes) {
    Object.assign(view, changes);
    isWhole = false;
    repaint();
  }

  function fit() {
    move({ x: (west + east) / 2, y: -(south + north) / 2, scale: wholeScale() });
    isWhole = true;
  }

  const pan = (dx, dy) => move({ x: view.x - dx / view.scale, y: view.y - dy / view.scale });
  /** The point under x and y stays where it is. */
  function zoom(factor, x = picture.width / 2, y = picture.height / 2) {
    const closest = Math.max(20 * wholeScale(), 5000 / picture.usualLength);
    const scale = Math.min(closest, Math.max(wholeScale() / 2, view.scale * factor));
    const shift = 1 / view.scale - 1 / scale;
    move({ x: view.x + (x - picture.width / 2) * shift, y: view.y + (y - picture.height / 2) * shift, scale });
  }

  function choose(item) {
    chosen = item;
    if (item && !picture.isInView(item)) centre(item, view.scale);
    drawDetails(byId("map-details"), item, { data, picture, choose });
    repaint();
  }

  const centre = ({ from, to }, scale) => move({ x: (from[0] + to[0]) / 2, y: (from[1] + to[1]) / 2, scale });
  function find(name) {
    if (!named.has(name)) return;
    centre(named.get(name), Math.max(view.scale, (SHOWS_NAMES + 10) / picture.usualLength));
    choose(named.get(name));
  }

  function recolour() {
    const colouring = data.map.colourings[byId("map-colour").selectedIndex];
    colours = colourClasses(colouring);
    drawLegend(byId("map-legend"), colouring, colours.classes);
    repaint();
  }

  function resize() {
    // Hidden, the frame has no size. In print, it takes its size from the canvas.
    if (!frame.clientWidth || matchMedia("print").matches) return;
    Object.assign(picture, { width: frame.clientWidth, height: frame.clientHeight });
    if (isWhole) fit();
    cancelAnimationFrame(request);
    paint();
  }

  recolour();
  resize();
  keepAcrossRedraws("map", () => [isWhole ? null : view, chosen?.list, chosen?.index], ([earlier, list, index]) => {
    if (list) choose(picture[list][index]);
    if (earlier) move(earlier);
  });
  const observer = new ResizeObserver(resize);
  observer.observe(frame);
  drawing.signal.addEventListener("abort", () => observer.disconnect());
  byId("map-colour").addEventListener("change", recolour);
  followPointers(frame, { pan, zoom, click: (x, y) => choose(picture.itemAt(x, y)) });
  frame.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in PAN_KEYS) pan(...PAN_KEYS[event.key]);
    else if (event.key in ZOOM_KEYS) zoom(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
  });
  return { find, zoom, fit };
}
