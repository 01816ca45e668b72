// One instrument's charts: against its reconciled value, their difference, and its control chart.

const Z95 = 1.96;
const BAND_COLOUR = "rgb(31 111 208 / 25%)";
const SPREAD_COLOUR = "rgb(57 67 79 / 25%)";
const ZONE_COLOURS = { red: "#f8d0cc", yellow: "#fdf0bf", green: "#e3f3e8" };
const SHADES = {
  "red": ["outside control limits", "#fdf0bf"],
  "pca": ["out of step with others", "#e3d7f5"],
  "ambiguous": ["in doubt", "#ffe8c4"],
  "gross error": ["in error", "#f8d0cc"],
  "frozen": ["frozen", "#bfe6ee"],
  "erratic": ["erratic", "#f6cbe8"],
  "out of range": ["out of range", "#e8b4a0"],
  "bad quality": ["bad quality", "#d5d9df"],
};

/** Stretches of buckets with the same flag, as boxes. Thinned ones are paler where it is rarer. */
function flaggedBoxes(data, axis, series) {
  const runs = [];
  let run = null;
  series.flag?.forEach((flag, at) => {
    const opacity = Math.ceil(4 * series.flagged[at]) / 4;
    if (run?.stop === at && run.flag === flag && run.opacity === opacity) run.stop++;
    else if (flag) runs.push((run = { first: at, stop: at + 1, flag, opacity }));
  });
  return runs.flatMap(({ first, stop, flag, opacity }) => {
    const [label, colour] = SHADES[data.flags[flag]] ?? [data.flags[flag], "#d5d9df"];
    return axis.spans(first, stop).map((x) => ({ x, label, colour, opacity }));
  });
}

function zoneBoxes([redLow, yellowLow, yellowHigh, redHigh]) {
  return [
    { colour: ZONE_COLOURS.red },
    { y: [redLow ?? -Infinity, redHigh ?? Infinity], colour: ZONE_COLOURS.yellow },
    { y: [yellowLow ?? -Infinity, yellowHigh ?? Infinity], colour: ZONE_COLOURS.green },
  ];
}

function intervalAround(centre, sigma) {
  const edge = (sign) => sigma.map((s, at) => (s == null ? null : (centre?.[at] ?? 0) + sign * Z95 * s));
  return { low: edge(-1), high: edge(1), colour: BAND_COLOUR };
}

function drawInstrument(group, data, instrument, series) {
  const verdict = html("span", { class: `verdict ${instrument.tone}` }, instrument.verdict.replaceAll("_", " "));
  const heading = html("h3", {}, instrument.name, " ", verdict);
  const about = html("p", { class: "quiet" }, instrument.about);
  group.container.append(html("div", { class: "instrument" }, heading, about));
  if (!series.measured && !series.reconciled) {
    group.container.append(html("p", {}, "There are no readings of this instrument."));
    return;
  }
  const inUnit = instrument.unit ? `, in ${instrument.unit}` : "";
  const behind = flaggedBoxes(data, group.axis, series);
  const shading = [...new Map(behind.map((box) => [box.label, box.colour]))];
  const measured = { label: "Measured", values: series.measured, colour: COLOURS.measured };
  const reconciled = { label: "Reconciled", values: series.reconciled, colour: COLOURS.reconciled };
  const spread = series.low ? [{ low: series.low, high: series.high, colour: SPREAD_COLOUR }] : [];
  const interval = series.reconciled ? [intervalAround(series.reconciled, series.sigma)] : [];

  group.add((series.reconciled ? "Measured and reconciled" : "Measured") + inUnit, {
    lines: [measured, reconciled].filter((line) => line.values),
    bands: [...spread, ...interval],
    height: group.isForPrint ? 190 : 280,
    behind,
    key: [
      ...interval.map(() => ["95 % interval of the reconciled value", BAND_COLOUR]),
      ...spread.map(() => ["lowest to highest reading", SPREAD_COLOUR]),
      ...shading,
    ],
  });
  if (series.difference) {
    group.add(`Measured less reconciled${inUnit}`, {
      lines: [{ label: "Difference", values: series.difference, colour: COLOURS.measured }],
      height: 170,
      including: [0],
      behind,
    });
  }
  if (instrument.limits && series.measured && !group.isForPrint) {
    group.add(`Control chart${inUnit}`, {
      lines: [measured],
      bands: spread,
      height: 200,
      including: instrument.limits,
      behind: zoneBoxes(instrument.limits),
      key: [["usual", ZONE_COLOURS.green], ["warning", ZONE_COLOURS.yellow], ["alarm", ZONE_COLOURS.red]],
    });
  }
}

/** Wires the chooser and its buttons. `leading` are the instruments that the findings name. */
async function setUpInstruments(data, axis, leading) {
  const [chooser, { signal }] = [byId("instrument"), drawing];
  const isBrowsed = isServed() && data.hasReadings;
  const group = isBrowsed
    ? new PeriodCharts(byId("instrument-charts"), axis, data, () => select(Number(chooser.value)))
    : new ChartGroup(byId("instrument-charts"), axis);
  const printed = await Promise.all(
    leading.slice(0, 3).map(async (index) => [index, await unpack(data.instruments[index].series)]),
  );
  const printGroup = new ChartGroup(byId("printed-charts"), axis, { isForPrint: true });

  let requests = 0;
  async function select(index) {
    chooser.value = index;
    const [request, instrument] = [++requests, data.instruments[index]];
    const fetched = isBrowsed ? await group.fetch(instrument) : null;
    const series = fetched?.series ?? (await unpack(instrument.series));
    if (request !== requests || signal.aborted) return; // Another was chosen meanwhile.
    group.clear();
    if (isBrowsed) group.adopt(fetched);
    drawInstrument(group, data, instrument, series);
    printGroup.clear();
    for (const [other, own] of printed) {
      if (other !== index) drawInstrument(printGroup, data, data.instruments[other], own);
    }
  }

  // Until the reader chooses, a live page follows the leading finding.
  let chosen = null;
  const names = data.instruments.map(({ name }) => name);
  keepAcrossRedraws("instrument", () => names[chosen], (name) => (chosen = names.includes(name) ? names.indexOf(name) : null));
  chooser.addEventListener("change", () => select((chosen = Number(chooser.value))));
  onClick("[data-instrument]", (link) => select((chosen = Number(link.dataset.instrument))));
  onClick("[data-zoom]", (button) => group.zoom(Number(button.dataset.zoom)));
  onClick("[data-pan]", (button) => group.pan(Number(button.dataset.pan)));
  await select(chosen ?? leading[0] ?? Number(chooser.value));
}
