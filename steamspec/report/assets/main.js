// Brings to life the sections that this report has.

const data = JSON.parse(byId("data").textContent);
const axis = new TimeAxis(data);

document.body.classList.add("scripted");
onClick(".unfold", (button) => button.closest(".table").classList.remove("folded"));
addEventListener("resize", ChartGroup.resizeAll);
for (const [event, isPrinting] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    ChartGroup.isPrinting = isPrinting;
    ChartGroup.resizeAll();
  });
}

const named = [...document.querySelectorAll("#findings [data-instrument]")];
const leading = [...new Set(named.map((link) => Number(link.dataset.instrument)))];
const sections = {
  "instrument-charts": () => setUpInstruments(data, axis, leading),
  "closure-chart": (container) => drawClosure(container, data, axis),
  "component-charts": (container) => drawComponents(container, data, axis),
  "efficiency-charts": (container) => setUpEfficiencies(container, data, axis),
  "network-views": () => setUpNetwork(data),
};
for (const [id, draw] of Object.entries(sections)) {
  const container = byId(id);
  try {
    if (container) await draw(container);
  } catch (error) {
    // The other sections are still worth having.
    container.replaceChildren(html("p", {}, `This browser could not draw this part: ${error.message}`));
    console.error(error);
  }
}
document.body.classList.add("drawn");
