// Paints the map on a canvas, which stays quick with thousands of pipes, and tells what is where.

const MARK_COLOURS = { bad: "#b3261e", doubt: "#ffd875" };
const SIGNS = { bad: "✕", doubt: "?" };
const LONGEST_NAME = 26;
const INK = "#1c2530";
// Among many marks, a square of this many pixels gets one.
const MARK_ROOM = 56;
// In pixels: how near a click must be, and the usual pipe's length from which nodes and names show.
const [REACH, SHOWS_NODES, SHOWS_NAMES] = [14, 16, 70];

/** Long tags often differ only at their end, so the middle goes. */
function shortened(name) {
  const half = LONGEST_NAME / 2;
  return name.length > LONGEST_NAME ? `${name.slice(0, half - 1)}…${name.slice(-half)}` : name;
}

/** The nodes and streams as one kind of thing, with two ends. A node's ends are the same. */
function mapItems({ network, map, instruments }) {
  const point = (at) => [map.east[at], -map.north[at]];
  const largest = network.streams.reduce((most, { flow }) => Math.max(most, Math.abs(flow ?? 0)), 0) || 1;
  const item = (part, list, index, from, to) => {
    const tones = [part.tone, ...part.meters.map((meter) => instruments[meter].tone)];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
    return { part, list, index, from, to, length, tone: ["bad", "doubt"].find((tone) => tones.includes(tone)) };
  };
  const nodes = network.nodes.map((node, at) => item(node, "nodes", at, point(at), point(at)));
  const taken = new Map();
  const streams = network.streams.map((stream, at) => {
    const own = item(stream, "streams", at, ...map.ends[at].map(point));
    // Streams that go the same way between the same points lie in lanes, one beside the other.
    const way = `${own.from} ${own.to}`;
    own.width = 1 + 1.5 * Math.sqrt(Math.abs(stream.flow ?? 0) / largest);
    own.lane = (taken.get(way) ?? 0) + own.width / 2 + 0.15;
    taken.set(way, own.lane + own.width / 2 + 0.15);
    return own;
  });
  return { nodes, streams };
}

class MapPicture {
  constructor(canvas, data) {
    Object.assign(this, { canvas, isToScale: data.map.isToScale, ...mapItems(data) });
    this.items = [...this.nodes, ...this.streams];
    this.lines = this.streams.filter((stream) => stream.length);
    this.spots = new Map();
    for (const item of this.items.filter((each) => !each.length)) {
      this.spots.get(`${item.from}`)?.push(item) ?? this.spots.set(`${item.from}`, [item]);
    }
    this.usualLength = this.lines.map((line) => line.length).sort((a, b) => a - b)[this.lines.length >> 1] ?? 1;
    // The map's point in the middle of the canvas, and the pixels to one of its units.
    this.view = { x: 0, y: 0, scale: 1 };
  }

  get usualPixels() {
    return this.usualLength * this.view.scale;
  }

  get thickness() {
    return Math.min(3, Math.max(1.2, this.usualPixels / 14));
  }

  /** An item's ends on the canvas, with a stream moved to the right of its way. */
  onCanvas({ from, to, length, lane }) {
    const { x, y, scale } = this.view;
    const shift = length ? (lane * this.thickness) / length : 0;
    const left = this.width / 2 - (to[1] - from[1]) * shift - x * scale;
    const top = this.height / 2 + (to[0] - from[0]) * shift - y * scale;
    return [left + from[0] * scale, top + from[1] * scale, left + to[0] * scale, top + to[1] * scale];
  }

  middle(item) {
    const [x1, y1, x2, y2] = this.onCanvas(item);
    return [(x1 + x2) / 2, (y1 + y2) / 2];
  }

  isInView(item) {
    const [x1, y1, x2, y2] = this.onCanvas(item);
    return Math.max(x1, x2) > -REACH && Math.min(x1, x2) < this.width + REACH && Math.max(y1, y2) > -REACH && Math.min(y1, y2) < this.height + REACH;
  }

  /** The nearest within reach. A mark or a dot counts with its radius, as it lies on top. */
  itemAt(x, y) {
    let [nearest, least] = [null, REACH];
    for (const item of this.items) {
      const [x1, y1, x2, y2] = this.onCanvas(item);
      const [dx, dy] = [x2 - x1, y2 - y1];
      const share = Math.min(1, Math.max(0, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1)));
      let distance = Math.hypot(x1 + share * dx - x, y1 + share * dy - y);
      if (!item.length && this.usualPixels > SHOWS_NODES) distance -= 2.4 * this.thickness;
      if (this.marked.has(item) && Math.hypot(x1 + dx / 2 - x, y1 + dy / 2 - y) < 8) distance -= REACH;
      if (distance < least) [nearest, least] = [item, distance];
    }
    return nearest;
  }

  /** The others at the same point, or between the same two. */
  beside(item) {
    const ends = ({ from, to }) => `${[`${from}`, `${to}`].sort()}`;
    return this.items.filter((other) => other !== item && other.length === item.length && ends(other) === ends(item));
  }

  paint(colours, chosen) {
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    Object.assign(this.canvas, { width, height });
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: "12px sans-serif" });
    if (chosen) this.stroke(pen, chosen, "#ffe94d", chosen.length ? 20 : 32, "round");
    for (const line of this.lines.filter((each) => this.isInView(each))) {
      const colour = colours.streams[line.index];
      pen.setLineDash(colour === UNKNOWN_COLOUR ? [2 * this.thickness, 1.5 * this.thickness] : []);
      this.stroke(pen, line, colour, line.width * this.thickness, "butt");
    }
    pen.setLineDash([]);
    const spots = [...this.spots.values()].filter(([first]) => this.isInView(first));
    if (this.usualPixels > SHOWS_NODES) for (const spot of spots) this.paintSpot(pen, spot, colours);
    if (this.usualPixels > SHOWS_NAMES) this.paintNames(pen, spots);
    this.marked = this.marks();
    for (const item of this.marked) this.paintMark(pen, item);
    if (this.isToScale) this.paintScale(pen);
  }

  /** The faulty come last, to lie on top. A crowd is thinned, as it would hide the pipes. */
  marks() {
    const all = ["doubt", "bad"].flatMap((tone) => this.items.filter((item) => item.tone === tone && this.isInView(item)));
    if (all.length < (this.width * this.height) / MARK_ROOM ** 2 / 3) return new Set(all);
    const cell = ({ from }) => `${from.map((at) => Math.floor((at * this.view.scale) / MARK_ROOM))}`;
    return new Set(new Map(all.map((item) => [cell(item), item])).values());
  }

  stroke(pen, item, strokeStyle, lineWidth, lineCap) {
    const [x1, y1, x2, y2] = this.onCanvas(item);
    Object.assign(pen, { strokeStyle, lineWidth, lineCap });
    pen.beginPath();
    pen.moveTo(x1, y1);
    // Without any length, not even the round cap would be drawn.
    pen.lineTo(x2 + 0.01, y2);
    pen.stroke();
  }

  /** What shares a point shares its dot, a sector for each colour. It is hollow if none is known. */
  paintSpot(pen, spot, colours) {
    const [x, y] = this.middle(spot[0]);
    const known = new Set(spot.map((item) => colours[item.list][item.index]).filter((colour) => colour && colour !== UNKNOWN_COLOUR));
    const hasUnit = spot.some((item) => item.part.unit);
    const radius = (hasUnit ? 2.6 : 1.9) * this.thickness;
    const sectors = known.size ? [...known] : ["#fff"];
    sectors.forEach((colour, at) => {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.moveTo(x, y);
      pen.arc(x, y, radius, (2 * Math.PI * at) / sectors.length, (2 * Math.PI * (at + 1)) / sectors.length);
      pen.fill();
    });
    if (known.size && !hasUnit) return;
    Object.assign(pen, { strokeStyle: hasUnit ? INK : UNKNOWN_COLOUR, lineWidth: 1.2 });
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.stroke();
  }

  /** A name is left out where it would cover another. */
  paintNames(pen, spots) {
    const boxes = [];
    Object.assign(pen, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    for (const spot of spots) {
      const { part } = spot.find((item) => item.part.unit) ?? spot[0];
      const [text, [x, y]] = [shortened(part.unit ?? part.name), this.middle(spot[0])];
      const half = pen.measureText(text).width / 2;
      const box = { x: x + half + 10, y: y - 13, half };
      if (boxes.some((other) => Math.abs(other.x - box.x) < other.half + half + 4 && Math.abs(other.y - box.y) < 14)) continue;
      boxes.push(box);
      pen.strokeText(text, box.x, box.y);
      pen.fillText(text, box.x, box.y);
    }
  }

  paintMark(pen, item) {
    const [x, y] = this.middle(item);
    const ink = item.tone === "bad" ? "#fff" : "#4d3100";
    Object.assign(pen, { fillStyle: MARK_COLOURS[item.tone], strokeStyle: ink, lineWidth: 1.5 });
    pen.beginPath();
    pen.arc(x, y, 8, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    pen.fillStyle = ink;
    pen.fillText(SIGNS[item.tone], x, y + 1);
  }

  paintScale(pen) {
    const most = 120 / this.view.scale;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((step) => step * power <= most);
    Object.assign(pen, { fillStyle: INK, textAlign: "left" });
    pen.fillRect(12, this.height - 12, metres * this.view.scale, 2);
    pen.fillText(metres < 1000 ? `${figureText(metres)} m` : `${figureText(metres / 1000)} km`, 12, this.height - 22);
  }
}
