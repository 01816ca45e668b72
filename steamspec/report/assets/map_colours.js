// Sorts a colouring's values into classes, and writes the legend.

// From blue to red, without pale tones, which a thin line on white would lose.
const MAP_COLOURS = ["#2c2f8f", "#2166c4", "#2aa0d8", "#35b597", "#d9b310", "#ee8420", "#d8402b", "#8e1230"];
const UNKNOWN_COLOUR = "#9aa3ad";

function figureText(value, digits = 4) {
  return value.toLocaleString("en", { maximumSignificantDigits: digits }).replace("-", "−");
}

/** Sorted values in classes of about equal count. Equal values stay together. */
function quantileClasses(values, colours) {
  const ranges = [];
  for (let first = 0; first < values.length; ) {
    let stop = first + Math.ceil((values.length - first) / (colours.length - ranges.length));
    while (values[stop] === values[stop - 1] && stop < values.length) stop++;
    ranges.push({ low: values[first], high: values[stop - 1] });
    first = stop;
  }
  const place = (at) => (ranges.length > 1 ? Math.round((at * (colours.length - 1)) / (ranges.length - 1)) : 1);
  return ranges.map((range, at) => ({ ...range, colour: colours[place(at)] }));
}

/** Where sorted values fall into two large groups, as supply and return do, or else 0. */
function divide(values) {
  let [widest, found] = [0.05 * (values.at(-1) - values[0]), 0];
  for (let at = Math.ceil(values.length / 4); at <= (3 * values.length) / 4; at++) {
    if (values[at] - values[at - 1] > widest) [widest, found] = [values[at] - values[at - 1], at];
  }
  return found;
}

/**
 * On an even scale all supply pipes would have one colour and all return pipes another, and one
 * main would flatten every other flow. Hence quantiles, and half of the colours for either side.
 */
function colourClasses({ streams, nodes }) {
  const rounded = (value) => Number(value.toPrecision(4));
  const known = [...streams, ...nodes].filter((value) => value != null).map(rounded).sort((a, b) => a - b);
  const [at, half] = [divide(known), MAP_COLOURS.length / 2];
  const classes = at
    ? [...quantileClasses(known.slice(0, at), MAP_COLOURS.slice(0, half)), ...quantileClasses(known.slice(at), MAP_COLOURS.slice(half))]
    : quantileClasses(known, MAP_COLOURS);
  const colourOf = (value) => (value == null ? UNKNOWN_COLOUR : classes.findLast(({ low }) => low <= rounded(value)).colour);
  return { classes, streams: streams.map(colourOf), nodes: nodes.map(colourOf) };
}

function drawLegend(container, { name, unit }, classes) {
  const entries = classes.map(({ low, high, colour }) => {
    const swatch = html("i");
    swatch.style.background = colour;
    return html("span", { class: "class" }, swatch, low === high ? figureText(low) : `${figureText(low)} to ${figureText(high)}`);
  });
  container.replaceChildren(
    html("b", {}, unit ? `${name}, in ${unit}` : name),
    ...entries,
    html("span", {}, html("i", { class: "unknown" }), "not known"),
    html("span", { class: "verdict bad" }, "faulty"),
    html("span", { class: "verdict doubt" }, "in doubt"),
  );
}
