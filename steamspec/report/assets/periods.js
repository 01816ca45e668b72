// On a served page: an instrument's charts for any period, from the folder's tables.

// A longer period is shown from the report's own means, or else by one sample in so many.
const MOST_SAMPLES = 5000;

function isServed() {
  return byId("live-status") !== null;
}

class PeriodCharts extends ChartGroup {
  /** `redraw` has the chosen instrument drawn again, which calls `fetch` and `adopt`. */
  constructor(container, axis, data, redraw) {
    super(container, axis);
    Object.assign(this, { data, redraw, overview: axis, form: byId("period") });
    // The `start` and `end` that the reader has asked for. Null is the report's own period.
    this.period = null;
    keepAcrossRedraws("period", () => this.period, (period) => (this.period = period));
    this.form.hidden = false;
    this.form.firstElementChild.hidden = !data.hasTimes;
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      // Without a zone, the server takes them for the site's time.
      this.choose({ start: this.form.start.value, end: this.form.end.value });
    });
  }

  choose(period) {
    this.period = period;
    this.redraw();
  }

  /** The period in view, in seconds since 1970 or in samples. */
  get times() {
    return this.asked ?? this.range.map((x) => this.axis.timeNear(x));
  }

  showTimes(times) {
    const text = (time) => (this.data.hasTimes ? new Date(time * 1000).toISOString() : Math.max(0, Math.round(time)));
    this.asked = times;
    this.choose({ start: text(times[0]), end: text(times[1]), times });
  }

  show(range) {
    this.showTimes(range.map((x) => this.axis.timeNear(x)));
  }

  zoom(factor) {
    if (factor === Infinity) return this.choose(null);
    const [from, to] = this.times;
    const half = Math.max((to - from) * factor, 2) / 2;
    this.showTimes([(from + to) / 2 - half, (from + to) / 2 + half]);
  }

  pan(share) {
    const [from, to] = this.times;
    this.showTimes([from, to].map((time) => time + share * (to - from)));
  }

  /** The period's axis and series, or only a remark and its ends where the report's own will do. */
  async fetch(instrument) {
    if (!this.period) return null;
    try {
      return await this.fetchPeriod(instrument, this.period);
    } catch (error) {
      return { remark: `This period cannot be shown: ${error.message}` };
    }
  }

  async fetchPeriod(instrument, { start, end }) {
    const key = this.data.hasTimes ? "time" : "sample";
    const timeOf = (row) => (this.data.hasTimes ? Date.parse(row.time) / 1000 : row.sample);
    async function rows(table, column, query) {
      const response = await fetch(new URL(`api/${table}?${new URLSearchParams({ start, end, column, ...query })}`, location.origin + location.pathname));
      const content = await response.json();
      if (!response.ok) throw new Error(content.error);
      return Object.assign(content, { total: Number(response.headers.get("X-Total-Count")) });
    }

    const { total, 0: first } = await rows("flags", key, { limit: 1 });
    if (total < 2) return { remark: "That period has fewer than two samples, so this is the report's own." };
    const every = Math.ceil(total / MOST_SAMPLES);
    if (every > 1 && timeOf(first) >= this.overview.times[0]) {
      const [last] = await rows("flags", key, { limit: 1, offset: total - 1 });
      return { ends: [first, last].map(timeOf), remark: "Zoom in further for every sample." };
    }
    const { name, reading, variable } = instrument;
    const wanted = { flags: name, readings: reading, values: variable, sigmas: variable };
    const [flags, ...numbers] = await Promise.all(
      Object.entries(wanted).map(([table, column]) => (column ? rows(table, column, { every, limit: MOST_SAMPLES }) : [])),
    );
    const x = flags.map(timeOf);
    // Joined by time, since the readings may begin later than the other tables.
    const [measured, reconciled, sigma] = numbers.map((own, at) => {
      const cells = new Map(own.map((row) => [timeOf(row), row[at ? variable : reading]]));
      return x.map((time) => cells.get(time) ?? null);
    });
    const series = { measured, reconciled, sigma };
    series.difference = measured.map((value, at) => (value == null || reconciled[at] == null ? null : value - reconciled[at]));
    if (!series.difference.some((value, at) => Math.abs(value) > 1e-6 * sigma[at])) delete series.difference;
    for (const [label, cells] of Object.entries(series)) if (cells.every((cell) => cell == null)) delete series[label];
    series.flag = flags.map((row) => row[name].replaceAll("_", " ")).map((flag) => (flag in SHADES ? this.data.flags.indexOf(flag) : 0));
    series.flagged = x.map(() => 1);
    const steps = x.slice(1).map((time, at) => time - x[at]);
    const usual = steps.toSorted((a, b) => a - b)[steps.length >> 1];
    const breaks = steps.flatMap((step, at) => (step > 3 * usual ? [at + 1] : []));
    const which = every > 1 ? `One sample in ${every}, so a spike may be hidden` : "Every sample";
    return {
      series,
      axis: new TimeAxis({ ...this.data, x, breaks }),
      remark: `${which}${this.data.isLive ? ", as it was judged when it arrived" : ""}.`,
    };
  }

  adopt(fetched) {
    this.setAxis(fetched?.axis ?? this.overview);
    if (fetched?.ends) this.range = fetched.ends.map((time) => this.axis.xAt(time));
    this.asked = fetched?.series || fetched?.ends ? this.period.times : null;
    this.form.querySelector("p").textContent = fetched?.remark ?? "";
    if (byId("thinned")) byId("thinned").hidden = Boolean(fetched?.series);
    if (!this.data.hasTimes) return;
    const parts = { year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit" };
    // Swedish writes dates as the input wants them.
    const clock = new Intl.DateTimeFormat("sv", { timeZone: this.axis.zone, ...parts });
    [this.form.start.value, this.form.end.value] = this.times.map((time) => clock.format(time * 1000).replace(" ", "T"));
  }
}
