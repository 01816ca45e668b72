// Line charts on the shared time axis, which zoom together within their group.

const COLOURS = { measured: "#39434f", reconciled: "#1f6fd0", limit: "#b3261e", raw: "#d98324" };
const PRINT_WIDTH = 680;
const FEW_POINTS = 120;

class ChartGroup {
  static all = new Set();
  static isPrinting = false;

  static resizeAll() {
    for (const group of ChartGroup.all) group.resize();
  }

  constructor(container, axis, { isForPrint = false } = {}) {
    Object.assign(this, { container, isForPrint, plots: [] });
    // Plots that share the width, but not the time axis.
    this.others = [];
    this.setAxis(axis);
    if (new.target === ChartGroup) {
      const zoomed = () => (this.range[1] - this.range[0] < this.whole[1] - this.whole[0] ? this.range.map((x) => axis.timeNear(x)) : null);
      keepAcrossRedraws(container.id, zoomed, (times) => times && this.show(times.map((time) => axis.xAt(time))));
    }
    ChartGroup.all.add(this);
    drawing.signal.addEventListener("abort", () => {
      ChartGroup.all.delete(this);
      // Once the page has read what to keep, since its height changes.
      queueMicrotask(() => this.clear());
    });
  }

  setAxis(axis) {
    this.axis = axis;
    this.range = this.whole = [axis.x[0], axis.x.at(-1)];
  }

  get width() {
    return this.isForPrint || ChartGroup.isPrinting ? PRINT_WIDTH : this.container.clientWidth;
  }

  resize() {
    for (const plot of [...this.plots, ...this.others]) {
      if (plot.width !== this.width) plot.batch(() => plot.setSize({ width: this.width, height: plot.height }));
    }
  }

  clear() {
    for (const plot of [...this.plots.splice(0), ...this.others.splice(0)]) plot.destroy();
    this.container.replaceChildren();
  }

  show([from, to]) {
    const length = Math.min(to - from, this.whole[1] - this.whole[0]);
    const min = Math.max(this.whole[0], Math.min(from, this.whole[1] - length));
    this.range = [min, min + length];
    for (const plot of this.plots) plot.setScale("x", { min, max: min + length });
  }

  zoom(factor) {
    const [from, to] = this.range;
    const half = Math.min(Math.max((to - from) * factor, 2), this.whole[1] - this.whole[0]) / 2;
    this.show([(from + to) / 2 - half, (from + to) / 2 + half]);
  }

  pan(share) {
    const [from, to] = this.range;
    this.show(this.range.map((x) => x + share * (to - from)));
  }

  /**
   * `lines` are {label, values, colour, dash}, and `bands` {low, high, colour}. The boxes
   * `behind` go under them, and the y axis takes in the values of `including`.
   */
  add(title, { lines, bands = [], height = 230, isLog = false, including = [], behind = [], key = [] }) {
    const edges = bands.flatMap((band) => [band.high, band.low]);
    const time = this.axis.options();
    const figure = html("figure", { class: "chart" }, html("figcaption", {}, title));
    this.container.append(figure);
    const options = {
      width: this.width,
      height,
      tzDate: time.tzDate,
      padding: [8, 22, 0, 0],
      scales: {
        x: { time: this.axis.hasTimes, min: this.range[0], max: this.range[1] },
        y: isLog ? { distr: 3 } : { range: (_, low, high) => paddedRange([low, high, ...including]) },
      },
      axes: [time.axis, isLog ? logAxis() : valueAxis()],
      series: [time.series, ...edges.map(bandEdge), ...lines.map(lineSeries)],
      bands: bands.map((band, at) => ({ series: [2 * at + 1, 2 * at + 2], fill: band.colour })),
      legend: { markers: { width: 0, fill: (_, at) => lines[at - 1 - edges.length]?.colour } },
      cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => () => this.zoom(Infinity) } },
      hooks: { drawAxes: [(plot) => paintBoxes(plot, [...behind, ...this.axis.cutBoxes()])], setSelect: [(plot) => this.zoomToSelection(plot)] },
    };
    const columns = [...edges, ...lines.map((line) => line.values)].map((v) => this.axis.withBreaks(v));
    this.plots.push(new uPlot(options, [this.axis.x, ...columns], figure));
    if (this.axis.cuts.length) key = [...key, ["gap in the data, cut short", CUT_COLOUR]];
    const swatches = key.map(([label, colour]) => {
      const swatch = html("i");
      swatch.style.background = colour;
      return html("span", {}, swatch, label);
    });
    if (key.length) figure.append(html("div", { class: "key" }, ...swatches.flatMap((s) => [s, " "])));
  }

  zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width > 3) this.show([left, left + width].map((pixel) => plot.posToVal(pixel, "x")));
    plot.setSelect({ width: 0, height: 0 }, false);
  }
}

function paddedRange(values) {
  const known = values.filter((value) => value != null);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = Math.max(0.06 * (high - low), 1e-4 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

function logAxis() {
  const filter = ({ scales: { y } }, ticks) => {
    const shown = y.max / y.min > 100 ? "1" : y.max / y.min > 8 ? "125" : "123456789";
    return ticks.map((tick) => (shown.includes(tick.toExponential(0)[0]) ? tick : null));
  };
  return { ...valueAxis(), filter, grid: { ...AXIS_STYLE.grid, filter } };
}

function bandEdge() {
  return { class: "unlisted", stroke: "transparent", points: { show: false } };
}

function lineSeries({ label, colour, dash }) {
  return {
    label,
    dash,
    stroke: colour,
    width: 1.2,
    value: (_, value) => formatNumber(value, 5),
    points: { show: false, size: 4, fill: colour, filter: dash ? () => null : pointsToMark },
  };
}

/** All points if they are few, and otherwise those that no line reaches. */
function pointsToMark(plot, series) {
  const [first, last] = plot.series[0].idxs;
  const values = plot.data[series];
  const marked = [];
  for (let at = first; at <= last; at++) {
    const isAlone = values[at - 1] == null && values[at + 1] == null;
    if (values[at] != null && (isAlone || last - first < FEW_POINTS)) marked.push(at);
  }
  return marked.length ? marked : null;
}

/** Paints boxes {x: [from, to], y: [from, to], colour, opacity} on a plot. A side left out is open. */
function paintBoxes(plot, boxes) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  for (const { x, y, colour, opacity = 1 } of boxes) {
    const pixels = (ends, scale) => {
      const { min, max } = plot.scales[scale];
      const within = (ends ?? [min, max]).map((end) => Math.max(min, Math.min(max, end)));
      return within.map((end) => Math.round(plot.valToPos(end, scale, true)));
    };
    if (x && (x[1] < plot.scales.x.min || x[0] > plot.scales.x.max)) continue;
    const [[left, right], [bottom, top]] = [pixels(x, "x"), pixels(y, "y")];
    ctx.globalAlpha = opacity;
    ctx.fillStyle = colour;
    ctx.fillRect(left, top, Math.max(right - left, 1), bottom - top);
  }
  ctx.restore();
}
