// Draws the laid-out network, and lets the reader move about in it.

const WIDEST_PIPE = 15;
const ROW_HEIGHT = 18;
const LEGIBLE_SCALE = 0.9;
// Smaller text is worth it only if the whole width then shows.
const SMALLEST_FIT = 0.68;

/** Lines of text, with a chip for each instrument below them. */
function drawBox({ centre: [x, y], size: [width, height], lines, chips }, classes, title, instruments, places) {
  const middleOf = (row) => y + (row + 0.5 - (lines.length + chips.length) / 2) * ROW_HEIGHT;
  const group = svg(
    "g", { class: classes }, svg("title", {}, title),
    svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 5 }),
    ...lines.map((line, row) => svg("text", { x, y: middleOf(row) }, line)),
  );
  chips.forEach(([index, text], at) => {
    const [{ name, tone, verdict }, middle] = [instruments[index], middleOf(lines.length + at)];
    const chip = svg(
      "a", { class: `chip ${tone}`, href: byId("instruments") ? "#instruments" : "#meters", "data-instrument": index },
      svg("title", {}, `${name}: ${verdict}`),
      svg("rect", { x: x - width / 2 + 3, y: middle - 8, width: width - 6, height: 16, rx: 8 }),
      svg("text", { x, y: middle }, text),
    );
    places.set(name, chip);
    group.append(chip);
  });
  places.set(title, group);
  return group;
}

/** Level at every point of its route, so that a pipe meets its nodes and its label squarely. */
function drawPipe(route, flow, largestFlow) {
  const curves = route.slice(1).map(([x, y], at) => {
    const middle = (route[at][0] + x) / 2;
    return `C${middle},${route[at][1]} ${middle},${y} ${x},${y}`;
  });
  const width = 1.3 + (WIDEST_PIPE * Math.abs(flow ?? 0)) / largestFlow;
  const [tip, half] = [route.at(-1), 3.5 + width / 2];
  const way = Math.sign(tip[0] - route.findLast(([x]) => x !== tip[0])[0]);
  return [
    svg("path", { class: flow == null ? "pipe unknown" : "pipe", d: `M${route[0]}${curves.join("")}`, "stroke-width": width }),
    svg("path", { class: "arrow", d: `M${tip}l${-8 * way},${-half}v${2 * half}z` }),
  ];
}

/** The picture, and the element of each name in it. */
function drawNetwork({ diagram, network: { nodes, streams }, instruments }) {
  const picture = svg("svg", { viewBox: `0 0 ${diagram.size.join(" ")}`, "aria-label": "Diagram of the network" });
  const largestFlow = Math.max(...streams.map((stream) => Math.abs(stream.flow ?? 0))) || 1;
  const [pipes, boxes, places] = [[], [], new Map()];
  streams.forEach((stream, at) => {
    const place = diagram.streams[at];
    pipes.push(drawPipe(place.route, stream.flow, largestFlow));
    boxes.push(drawBox(place, "stream-label", stream.name, instruments, places));
    if (stream.from == null) boxes.push(svg("circle", { class: "outside", cx: place.route[0][0], cy: place.route[0][1], r: 4 }));
  });
  nodes.forEach((node, at) => {
    const place = diagram.nodes[at];
    const classes = `node ${node.kind === "junction" ? (node.tone ?? "") : "boundary"}`;
    boxes.push(drawBox(place, classes, node.name, instruments, places));
    const top = place.centre[1] - ((place.lines.length + place.chips.length) * ROW_HEIGHT) / 2;
    if (node.type) boxes.at(-1).append(drawSymbol(node.type, place.centre[0], top + ROW_HEIGHT));
    if (node.unit) places.set(node.unit, boxes.at(-1));
  });
  picture.append(...pipes.map(([pipe]) => pipe), ...pipes.map(([, arrow]) => arrow), ...boxes);
  picture.style.setProperty("--natural-width", `${diagram.size[0]}px`);
  return { picture, places };
}

function setUpDiagram(frame, data) {
  const [width, height] = data.diagram.size;
  const { picture, places } = drawNetwork(data);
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
  const leading = document.querySelector("#findings [data-place]")?.dataset.place;
  centre(places.get(leading) ?? picture.querySelector(".node"));
  keepAcrossRedraws("diagram", () => [leading, scale, frame.scrollLeft, frame.scrollTop], ([led, earlier, left, top]) => {
    resize(earlier);
    if (led === leading) frame.scrollTo(left, top);
  });

  frame.addEventListener("mousemove", (event) => {
    if (event.buttons === 1 && event.target !== frame) frame.scrollBy(-event.movementX, -event.movementY);
  });
  return {
    find,
    zoom: (factor) => resize(scale * factor),
    fit: () => resize(Math.min(acrossFrame(), (0.85 * innerHeight - 4) / height)),
  };
}
