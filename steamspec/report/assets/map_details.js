// The values of the pipe or node that the reader has chosen on the map.

function drawDetails(container, item, { data, picture, choose }) {
  container.replaceChildren();
  if (!item) return;
  const { part } = item;
  const button = (text, target, attributes = {}) => {
    const element = html("button", { type: "button", ...attributes }, text);
    element.addEventListener("click", () => choose(target));
    return element;
  };
  const link = (other) => button(other.part.name, other, { class: "name" });
  const row = (label, ...cells) => (cells.length ? [html("dt", {}, label), html("dd", {}, ...cells.flatMap((cell) => [cell, " "]))] : []);
  // A unit's flow and its meter belong to the stream that has its name.
  const own = [item, ...(part.unit ? picture.streams.filter((stream) => stream.part.name === part.unit) : [])];
  const values = data.map.colourings.flatMap((colouring) => {
    const holder = own.find((each) => colouring[each.list].length && (each === item || colouring.name === "Flow"));
    if (!holder) return [];
    const value = colouring[holder.list][holder.index];
    return row(colouring.name, value == null ? "not known" : `${figureText(value, 5)} ${colouring.unit}`);
  });
  const end = (node) => (node == null ? "outside" : link(picture.nodes[node]));
  const isStream = item.list === "streams";
  const joins = isStream
    ? [...row("From", end(part.from)), ...row("To", end(part.to))]
    : row("Streams", ...picture.streams.filter((other) => [other.part.from, other.part.to].includes(item.index)).map(link));
  const meters = own.flatMap((each) => each.part.meters).map((index) => {
    const { name, tone, verdict } = data.instruments[index];
    const attributes = { class: `verdict ${tone}`, href: byId("instruments") ? "#instruments" : "#meters", "data-instrument": index };
    return html("a", attributes, `${name}: ${verdict.replaceAll("_", " ")}`);
  });
  const kind = isStream ? "stream" : (part.type ?? part.kind).replaceAll("_", " ");
  container.append(
    button("×", null, { class: "close controls", "aria-label": "Close" }),
    html("h3", {}, part.name, " ", html("span", { class: "quiet" }, kind)),
    html(
      "dl", {}, ...values,
      ...(part.trouble ? row("Finding", html("span", { class: `verdict ${part.tone}` }, part.trouble)) : []),
      ...row("Instruments", ...meters), ...joins, ...row("Also here", ...picture.beside(item).map(link)),
    ),
  );
}
