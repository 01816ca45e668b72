// Sizes the network's nodes and labels, and lets dagre place them from left to right.

const ROW_HEIGHT = 18;
const LONGEST_LABEL = 26;
const SIGNS = { bad: "✕", doubt: "?", good: "✓", none: "○" };
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, isBold = false) {
  ruler.font = `${isBold ? "700 " : ""}12px ${getComputedStyle(document.body).fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

/** Long tags often differ only at their end, so the middle goes. */
function shortened(name) {
  const half = LONGEST_LABEL / 2;
  return name.length > LONGEST_LABEL ? `${name.slice(0, half - 1)}…${name.slice(-half)}` : name;
}

function chipsOf(part, instruments) {
  return part.meters.map((index) => {
    const instrument = instruments[index];
    const text = `${SIGNS[instrument.tone]} ${shortened(instrument.name)}`;
    return { index, instrument, text, width: textWidth(text, instrument.tone === "bad") + 10 };
  });
}

/** A line of text with the chips below it. */
function box(text, chips, { isBold = false, padding = 0 } = {}) {
  const width = Math.max(textWidth(text, isBold), ...chips.map((chip) => chip.width)) + 4 + 2 * padding;
  return { text, chips, padding, width, height: ROW_HEIGHT * (1 + chips.length) + 2 * padding };
}

/** The graph with a place for each node and label, and the points of each stream. */
function layOut({ nodes, streams }, instruments, room) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 8, edgesep: 8, ranksep: 30, marginx: 14, marginy: 14 });
  nodes.forEach((node, at) => {
    const text = shortened(node.name) + ({ bad: " ✕ leak", doubt: " ? leak" }[node.leak] ?? "");
    graph.setNode(`n${at}`, { node, ...box(text, chipsOf(node, instruments), { isBold: true, padding: 5 }) });
  });
  streams.forEach((stream, at) => {
    const ends = [stream.from, stream.to].map((end) => (end == null ? `outside${at}` : `n${end}`));
    if (stream.from == null || stream.to == null) graph.setNode(`outside${at}`, { width: 8, height: 8 });
    // Drawn the way that it flows, which in a ring main may be against the spec's direction.
    if (stream.flow < 0) ends.reverse();
    const label = box(`${shortened(stream.name)}: ${stream.label}`, chipsOf(stream, instruments));
    graph.setEdge(...ends, { stream, ...label, labelpos: "c" }, `s${at}`);
  });
  dagre.layout(graph);
  stretch(graph, Math.min(1.7, Math.max(1, room / graph.graph().width)));
  return graph;
}

/** Spare width goes to the pipes, whose bends then become gentler. */
function stretch(graph, factor) {
  const edges = graph.edges().map((id) => graph.edge(id));
  const nodes = graph.nodes().map((id) => graph.node(id));
  for (const place of new Set([...nodes, ...edges, ...edges.flatMap((edge) => edge.points)])) {
    place.x *= factor;
  }
  graph.graph().width *= factor;
}
