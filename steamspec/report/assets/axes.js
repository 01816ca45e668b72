// The charts' axes: the site's clock along the bottom, and numbers up the side.

const AXIS_STYLE = {
  stroke: "#5b6775",
  font: "12px system-ui, sans-serif",
  grid: { stroke: "#e9ecf0", width: 1 },
  ticks: { show: false },
};
const CUT_COLOUR = "#dfe3e8";
const HOUR = 3600;
const DAY = 24 * HOUR;
// From which tick step on: a tick's label, and the line added when the year, month or day changes.
const TICK_LABELS = [
  [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
];
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));

function formatNumber(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return value.toExponential(1);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

/**
 * The x of every chart. A point without a value is put into each gap, to break the lines there.
 * Where gaps would take up much of the width, the long ones are cut short.
 */
class TimeAxis {
  constructor(data) {
    this.hasTimes = data.hasTimes;
    this.zone = TimeAxis.knownZone(data.zone);
    this.times = data.x;
    this.breaks = new Set(data.breaks);
    const gaps = new Map(data.breaks.map((at) => [at, data.x[at] - data.x[at - 1]]));
    const span = data.x.at(-1) - data.x[0];
    const covered = [...gaps.values()].reduce((rest, gap) => rest - gap, span);
    const longest = covered > 0 && covered < 0.6 * span ? covered / 60 : Infinity;
    /** The buckets that follow a gap which was cut short. */
    this.cuts = data.breaks.filter((at) => gaps.get(at) > longest);
    let removed = 0;
    const x = data.x.map((time, at) => time - (removed += Math.max(0, (gaps.get(at) ?? 0) - longest)));
    this.buckets = x;
    this.x = x.flatMap((own, at) => (this.breaks.has(at) ? [(x[at - 1] + own) / 2, own] : [own]));
  }

  /** The time that is drawn at x, or null within a gap that was cut short. */
  timeAt(x) {
    const next = this.cuts.findLast((at) => this.buckets[at - 1] < x);
    if (next === undefined) return x;
    return x < this.buckets[next] ? null : x + this.times[next] - this.buckets[next];
  }

  /** The nearest time, also within a gap that was cut short. */
  timeNear(x) {
    return this.timeAt(x) ?? this.times[this.cuts.findLast((at) => this.buckets[at - 1] < x)];
  }

  xAt(time) {
    const last = this.cuts.findLast((at) => this.times[at] <= time);
    const next = this.cuts.find((at) => this.times[at] > time);
    const x = last === undefined ? time : time - this.times[last] + this.buckets[last];
    return next === undefined ? x : Math.min(x, this.buckets[next]);
  }

  cutBoxes() {
    return this.cuts.map((at) => ({ x: this.buckets.slice(at - 1, at + 1), colour: CUT_COLOUR }));
  }

  static knownZone(zone) {
    try {
      return new Intl.DateTimeFormat("en", { timeZone: zone }).resolvedOptions().timeZone;
    } catch {
      return "UTC"; // A browser may be older than the zone. The legend then says UTC.
    }
  }

  withBreaks(values) {
    return values.flatMap((value, at) => (this.breaks.has(at) ? [null, value] : [value]));
  }

  /** The stretches of x from the first of these buckets up to before the second, without gaps. */
  spans(first, stop) {
    const x = this.buckets;
    const isJoined = (at) => at > 0 && at < x.length && !this.breaks.has(at);
    const edges = [first, ...[...this.breaks].filter((at) => at > first && at < stop), stop];
    return edges.slice(1).map((end, at) => {
      const start = edges[at];
      return [
        isJoined(start) ? (x[start - 1] + x[start]) / 2 : x[start],
        isJoined(end) ? (x[end - 1] + x[end]) / 2 : x[end - 1],
      ];
    });
  }

  options() {
    if (!this.hasTimes) {
      return { series: { label: "Sample" }, axis: { ...AXIS_STYLE, incrs: WHOLE_STEPS, size: 30 } };
    }
    const formatter = (parts) => {
      const clock = new Intl.DateTimeFormat("en-GB", { timeZone: this.zone, ...parts });
      return (x) => (x == null || this.timeAt(x) == null ? "" : clock.format(this.timeAt(x) * 1000));
    };
    const [day, hour] = [{ day: "numeric", month: "short" }, { hour: "2-digit", minute: "2-digit" }];
    const inFull = formatter({ ...day, ...hour, year: "numeric", timeZoneName: "short" });
    const [dayOf, hourOf] = [formatter(day), formatter(hour)];
    const eachTick = (_, ticks) =>
      ticks.map((x) => (ticks[1] - ticks[0] >= DAY ? dayOf(x) : `${dayOf(x)}\n${hourOf(x)}`));
    return {
      series: { label: "Time", value: (_, x) => inFull(x) },
      axis: { ...AXIS_STYLE, values: this.cuts.length ? eachTick : TICK_LABELS, space: 64, size: 42, gap: 6 },
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), this.zone),
    };
  }
}

function valueAxis() {
  const labels = (_, ticks) => ticks.map((tick) => (tick == null ? "" : formatNumber(tick, 6)));
  return { ...AXIS_STYLE, size: 62, space: 28, values: labels };
}
