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

/** Lines of text with the chips below them. */
function box(lines, chips, { isBold = false, padding = 0 } = {}) {
  const widths = [...lines.map((line) => textWidth(line, isBold)), ...chips.map((chip) => chip.width)];
  const [width, height] = [Math.max(...widths, lines[0] ? 0 : 34) + 4, ROW_HEIGHT * widths.length];
  return { lines, chips, padding, width: width + 2 * padding, height: height + 2 * padding };
}

/** The graph with a place for each node and label, and the points of each stream. */
function layOut(network, instruments, room) {
  let graph = arrange(network, instruments, { isNarrow: false });
  const { width, height } = graph.graph();
  if (width > room && width > height) graph = arrange(network, instruments, { isNarrow: true });
  stretch(graph, Math.min(1.7, Math.max(1, room / graph.graph().width)));
  return graph;
}

function arrange({ nodes, streams }, instruments, { isNarrow }) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 8, edgesep: 8, ranksep: 30, marginx: 10, marginy: 14 });
  nodes.forEach((node, at) => {
    const trouble = node.trouble ? [`${SIGNS[node.tone]} ${node.trouble}`] : [];
    // A unit's symbol takes two empty lines.
    const lines = [...(node.type ? ["", ""] : []), shortened(node.name), ...trouble];
    graph.setNode(`n${at}`, { node, ...box(lines, chipsOf(node, instruments), { isBold: true, padding: 4 }) });
  });
  streams.forEach((stream, at) => {
    const ends = [stream.from, stream.to].map((end) => (end == null ? `outside${at}` : `n${end}`));
    if (stream.from == null || stream.to == null) graph.setNode(`outside${at}`, { width: 8, height: 8 });
    const words = [shortened(stream.name), stream.label];
    const label = box(isNarrow ? words : [words.join(": ")], chipsOf(stream, instruments));
    graph.setEdge(...ends, { stream, ...label, labelpos: "c" }, `s${at}`);
  });
  dagre.layout(graph);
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
