// Brings to life the sections that this report has.

async function drawPage() {
  const data = JSON.parse(byId("data").textContent);
  const axis = new TimeAxis(data);
  onClick(".unfold", (button) => button.closest(".table").classList.remove("folded"));
  const named = [...document.querySelectorAll("#findings [data-instrument]")];
  const leading = [...new Set(named.map((link) => Number(link.dataset.instrument)))];
  const sections = {
    "network-views": () => setUpNetwork(data),
    "instrument-charts": () => setUpInstruments(data, axis, leading),
    "closure-chart": (container) => drawClosure(container, data, axis),
    "component-charts": (container) => drawComponents(container, data, axis),
    "efficiency-charts": (container) => setUpEfficiencies(container, data, axis),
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
}

/** Takes over the content of a newer report, and leaves the reader's choices and place as they are. */
async function redraw(newer) {
  drawing.abort();
  drawing = new AbortController();
  const twinOf = (element) => (element.id ? newer.getElementById(element.id) : null);
  for (const control of document.querySelectorAll("main select:not(#instrument), main input")) {
    const twin = twinOf(control);
    if (twin && (!twin.options || [...twin.options].some(({ value }) => value === control.value))) twin.value = control.value;
  }
  const sections = [...document.querySelectorAll("main > section")].filter(twinOf);
  for (const section of sections) {
    const twins = twinOf(section).querySelectorAll(".table");
    section.querySelectorAll(".table").forEach((table, at) => table.matches(".folded") || twins[at]?.classList.remove("folded"));
    // Its charts are drawn a moment later, and the page must not jump meanwhile.
    twinOf(section).style.minHeight = `${section.offsetHeight}px`;
  }
  const anchor = scrollY > 0 && sections.find((section) => section.getBoundingClientRect().bottom > 0);
  const [top, focused] = [anchor && anchor.getBoundingClientRect().top, document.activeElement?.id];
  for (const part of ["body > header", "main", "#data"]) document.querySelector(part).replaceWith(newer.querySelector(part));
  const stay = () => anchor && scrollBy(0, byId(anchor.id).getBoundingClientRect().top - top);
  stay();
  await drawPage();
  for (const section of sections) byId(section.id).style.minHeight = "";
  stay();
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

document.body.classList.add("scripted");
addEventListener("resize", ChartGroup.resizeAll);
for (const [event, isPrinting] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    ChartGroup.isPrinting = isPrinting;
    ChartGroup.resizeAll();
  });
}
await drawPage();
// For the script that `serve` adds to the page.
window.redrawReport = redraw;
document.body.classList.add("drawn");
