// The usual symbols of equipment, as paths about their centre. They are 26 high.

const CIRCLE = "M-12,0a12,12 0 1 0 24,0a12,12 0 1 0 -24,0";
const ZIGZAG = "M-17,0h9l4,-6l8,12l4,-6h9";
const UPRIGHT_VESSEL = "M-7,-8a7,5 0 0 1 14,0v16a7,5 0 0 1 -14,0z";
const LYING_VESSEL = "M-12,-2a5,7 0 0 0 0,14h24a5,7 0 0 0 0,-14z";
const SYMBOLS = {
  boiler: "M-12,-13h24v26h-24zM-12,-4h24M0,11c-8,-2 -3,-7 0,-12c3,5 8,10 0,12",
  turbine: "M-11,-5L11,-13v26L-11,5zM11,0h6",
  compressor: "M-11,-13L11,-5v10L-11,13zM-17,0h6",
  pump: `${CIRCLE}M0,-12L12,0L0,12`,
  heat_exchanger: `${CIRCLE}${ZIGZAG}`,
  heater: `${CIRCLE}M-6,0h12M0,-6v12`,
  consumer: `M-12,-12h24v24h-24z${ZIGZAG}`,
  flash_tank: `${UPRIGHT_VESSEL}M-7,4h14`,
  deaerator: `${LYING_VESSEL}M-4,-2v-8a4,3 0 0 1 8,0v8M-16,6h32`,
  tank: "M-12,-12v24h24v-24M-12,-3h24",
  accumulator: `${LYING_VESSEL}M-16,3h32M0,-11v19h-8h16`,
};

/** A unit of another type is a plain circle. */
function drawSymbol(type, x, y) {
  const d = Object.hasOwn(SYMBOLS, type) ? SYMBOLS[type] : CIRCLE;
  return svg("path", { class: "symbol", d, transform: `translate(${x},${y})` });
}
