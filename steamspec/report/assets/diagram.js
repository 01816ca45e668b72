// Draws the laid-out network, and lets the reader move about in it.

const WIDEST_PIPE = 15;
const LEGIBLE_SCALE = 0.9;
// Smaller text is worth it only if the whole width then shows.
const SMALLEST_FIT = 0.68;

function drawBox(place, classes, title, places) {
  const { x, y, width, height, padding } = place;
  const middleOf = (row) => y - height / 2 + padding + (row + 0.5) * ROW_HEIGHT;
  const group = svg(
    "g", { class: classes }, svg("title", {}, title),
    svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 5 }),
    ...place.lines.map((line, row) => svg("text", { x, y: middleOf(row) }, line)),
  );
  place.chips.forEach(({ index, instrument, text, width }, at) => {
    const y = middleOf(place.lines.length + at);
    const chip = svg(
      "a", { class: `chip ${instrument.tone}`, href: byId("instruments") ? "#instruments" : "#meters", "data-instrument": index },
      svg("title", {}, `${instrument.name}: ${instrument.verdict}`),
      svg("rect", { x: x - width / 2, y: y - 8, width, height: 16, rx: 8 }),
      svg("text", { x, y }, text),
    );
    places.set(instrument.name, chip);
    group.append(chip);
  });
  return group;
}

/** Level at every point, so that a pipe meets its nodes and runs through its label squarely. */
function pipePoints(edge, from, to) {
  const way = Math.sign(to.x - from.x);
  const port = (node, side, towards) => {
    const reach = Math.max(0, node.height / 2 - 8);
    return { x: node.x + (side * node.width) / 2, y: node.y + reach * Math.tanh((towards.y - node.y) / 60) };
  };
  const inner = edge.points.slice(1, -1).flatMap((point) => {
    const isLabel = Math.abs(point.x - edge.x) < 1;
    return isLabel ? [-1, 1].map((side) => ({ x: edge.x + (side * way * edge.width) / 2, y: point.y })) : [point];
  });
  return [port(from, way, inner[0] ?? to), ...inner, port(to, -way, inner.at(-1) ?? from)];
}

function drawPipe(edge, from, to, largestFlow) {
  const { flow } = edge.stream;
  const points = pipePoints(edge, from, to);
  const curves = points.slice(1).map((point, at) => {
    const middle = (points[at].x + point.x) / 2;
    return `C${middle},${points[at].y} ${middle},${point.y} ${point.x},${point.y}`;
  });
  const width = 1.3 + (WIDEST_PIPE * Math.abs(flow ?? 0)) / largestFlow;
  const [tip, way, half] = [points.at(-1), Math.sign(to.x - from.x), 3.5 + width / 2];
  return [
    svg("path", { class: flow == null ? "pipe unknown" : "pipe", d: `M${points[0].x},${points[0].y}${curves.join("")}`, "stroke-width": width }),
    svg("path", { class: "arrow", d: `M${tip.x},${tip.y}l${-8 * way},${-half}v${2 * half}z` }),
  ];
}

/** The picture, and the element of each name in it. */
function drawNetwork(graph, streams) {
  const { width, height } = graph.graph();
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, "aria-label": "Diagram of the network" });
  const largestFlow = Math.max(...streams.map((stream) => Math.abs(stream.flow ?? 0))) || 1;
  const [pipes, boxes, places] = [[], [], new Map()];
  for (const id of graph.edges()) {
    const edge = graph.edge(id);
    pipes.push(drawPipe(edge, graph.node(id.v), graph.node(id.w), largestFlow));
    boxes.push(drawBox(edge, "stream-label", edge.stream.name, places));
    places.set(edge.stream.name, boxes.at(-1));
  }
  for (const place of graph.nodes().map((id) => graph.node(id))) {
    const { node } = place;
    if (node) {
      const classes = `node ${node.kind === "junction" ? (node.tone ?? "") : "boundary"}`;
      boxes.push(drawBox(place, classes, node.name, places));
      if (node.type) boxes.at(-1).append(drawSymbol(node.type, place.x, place.y - place.height / 2 + place.padding + ROW_HEIGHT));
      places.set(node.name, boxes.at(-1));
      if (node.unit) places.set(node.unit, boxes.at(-1));
    } else {
      boxes.push(svg("circle", { class: "outside", cx: place.x, cy: place.y, r: 4 }));
    }
  }
  picture.append(...pipes.map(([pipe]) => pipe), ...pipes.map(([, arrow]) => arrow), ...boxes);
  picture.style.setProperty("--natural-width", `${width}px`);
  return { picture, places };
}

function setUpDiagram(frame, data) {
  const graph = layOut(data.network, data.instruments, frame.offsetWidth - 20);
  const { width, height } = graph.graph();
  const { picture, places } = drawNetwork(graph, data.network.streams);
  frame.append(picture);
  frame.closest("section").classList.toggle("wide", width > 2 * PRINT_WIDTH && width > height);
  let scale = 1;

  function resize(wanted) {
    const factor = Math.min(2.5, Math.max(0.03, wanted)) / scale;
    const left = (frame.scrollLeft + frame.clientWidth / 2) * factor - frame.clientWidth / 2;
    const top = (frame.scrollTop + frame.clientHeight / 2) * factor - frame.clientHeight / 2;
    scale *= factor;
    Object.assign(picture.style, { width: `${width * scale}px`, height: `${height * scale}px` });
    frame.scrollTo(left, top);
  }

  function centre(element) {
    const [own, view] = [element, frame].map((each) => each.getBoundingClientRect());
    frame.scrollBy(own.x + own.width / 2 - view.x - view.width / 2, own.y + own.height / 2 - view.y - view.height / 2);
  }

  function find(name) {
    if (!places.has(name)) return;
    picture.querySelector(".found")?.classList.remove("found");
    places.get(name).classList.add("found");
    if (scale < SMALLEST_FIT) resize(LEGIBLE_SCALE);
    centre(places.get(name));
  }

  const acrossFrame = () => Math.min(1.15, (frame.offsetWidth - 20) / width);
  resize(acrossFrame() >= SMALLEST_FIT ? acrossFrame() : LEGIBLE_SCALE);
  const leading = places.get(document.querySelector("#findings [data-place]")?.dataset.place);
  centre(leading ?? picture.querySelector(".node"));

  frame.addEventListener("mousemove", (event) => {
    if (event.buttons === 1 && event.target !== frame) frame.scrollBy(-event.movementX, -event.movementY);
  });
  return {
    find,
    zoom: (factor) => resize(scale * factor),
    fit: () => resize(Math.min(acrossFrame(), (0.85 * innerHeight - 4) / height)),
  };
}
