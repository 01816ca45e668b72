// A unit's efficiency or conductance with its interval, over time and over load.

function drawOverLoad(container, title, { load, value, sigma }, flowUnit) {
  const figure = html("figure", { class: "chart" }, html("figcaption", {}, title));
  container.append(figure);
  const { low, high, colour } = intervalAround(value, sigma);
  const line = lineSeries({ label: "Reconciled", colour: COLOURS.reconciled });
  const options = {
    width: container.clientWidth,
    height: 230,
    padding: [8, 22, 0, 0],
    scales: { x: { time: false, range: (_, from, to) => paddedRange([from, to]) } },
    axes: [{ ...valueAxis(), size: 30, space: 70 }, valueAxis()],
    series: [{ label: `Load, in ${flowUnit}`, value: line.value }, bandEdge(), bandEdge(), line],
    bands: [{ series: [1, 2], fill: colour }],
    cursor: { y: false, drag: { x: false } },
  };
  return new uPlot(options, [load, high, low, value], figure);
}

async function setUpEfficiencies(container, data, axis) {
  const group = new ChartGroup(container, axis);
  const choice = byId("efficiency-choice");

  async function show() {
    const figure = data.efficiencies[choice.selectedIndex];
    const [overTime, overLoad] = await Promise.all([figure.overTime, figure.overLoad].map(unpack));
    const title = `${figure.name}, in ${figure.unit}, with its 95 % interval`;
    group.clear();
    group.add(`${title}: over time`, {
      lines: [{ label: "Reconciled", values: overTime.value, colour: COLOURS.reconciled }],
      bands: [intervalAround(overTime.value, overTime.sigma)],
    });
    group.others.push(drawOverLoad(container, `${title}: over its load, in ${data.flowUnit}`, overLoad, data.flowUnit));
  }

  choice.addEventListener("change", show);
  await show();
}
