// The Network section's controls, which serve whichever of the map and the diagram is in view.

const ZOOM_STEP = 1.4;

function setUpNetwork(data) {
  const makers = { map: setUpMap, diagram: setUpDiagram };
  const [views, chooser] = [{}, byId("network-view")];
  const first = data.map ? "map" : "diagram";
  let view;

  /** A view is drawn when it is first shown, since it needs its size. */
  function show(name) {
    for (const part of document.querySelectorAll("[data-view]")) part.hidden = part.dataset.view !== name;
    if (chooser) chooser.value = name;
    view = views[name] ??= makers[name](byId(name), data);
  }

  show(chooser?.value ?? first);
  const { nodes, streams } = data.network;
  const parts = [...nodes, ...streams];
  const names = new Set([
    ...parts.flatMap((part) => [part.name, part.unit ?? part.name]),
    ...parts.flatMap((part) => part.meters.map((index) => data.instruments[index].name)),
  ]);
  const search = byId("network-search");
  const matches = () => [...names].filter((name) => name.toLowerCase().includes(search.value.toLowerCase()));
  // A list of thousands would be slow to open, and of no help.
  const suggest = () => byId("network-names").replaceChildren(...matches().slice(0, 50).map((value) => html("option", { value })));
  suggest();
  search.addEventListener("input", () => {
    suggest();
    view.find(search.value);
  });
  search.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && search.value) view.find(names.has(search.value) ? search.value : matches()[0]);
  });
  chooser?.addEventListener("change", () => show(chooser.value));
  onClick("[data-place]", (link) => {
    show(first);
    view.find(link.dataset.place);
  });
  onClick("#network-in", () => view.zoom(ZOOM_STEP));
  onClick("#network-out", () => view.zoom(1 / ZOOM_STEP));
  onClick("#network-fit", () => view.fit());
}
