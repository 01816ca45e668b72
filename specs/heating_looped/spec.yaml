# A simulated ring main. No meter shows how the flow divides, and no pipe is ever shut.
#
#   steamspec synthesize spec.yaml --out results/data.csv --samples 300 --interval "1 h" --swing 0.4
#   steamspec run spec.yaml results/data.csv --out results/run
steamspec: 1
name: Looped heating network (simulated)
fluid: {name: liquid, density: 968 kg/m3, viscosity: 0.33 mPa*s}
balances: [mass, momentum]
site: {atmosphere: 1.013 bar}
units: {flow: m3/h, pressure: barg, resistance: h2/m5}

nodes:
  plant: {kind: source, pressure: 10 barg}
  south: junction
  east: junction
  north: junction
  west: junction

streams:
  feed: {from: plant, to: south, resistance: unknown}
  south_east: {from: south, to: east, resistance: unknown}
  north_east: {from: east, to: north, resistance: unknown}
  south_west: {from: south, to: west, resistance: unknown}
  north_west: {from: west, to: north, resistance: unknown}
  east_load: {from: east}
  north_load: {from: north}
  west_load: {from: west}

instruments:
  PT-S: {measures: south.pressure, unit: barg, sigma: 0.002 bar}
  PT-E: {measures: east.pressure, unit: barg, sigma: 0.002 bar}
  PT-N: {measures: north.pressure, unit: barg, sigma: 0.002 bar}
  PT-W: {measures: west.pressure, unit: barg, sigma: 0.002 bar}
  FT-E: {measures: east_load.flow, unit: m3/h, sigma: 0.5 %, range: [0 m3/h, 100 m3/h]}
  FT-N: {measures: north_load.flow, unit: m3/h, sigma: 0.5 %, range: [0 m3/h, 160 m3/h]}
  FT-W: {measures: west_load.flow, unit: m3/h, sigma: 0.5 %, range: [0 m3/h, 70 m3/h]}

chain:
  - method: phr_fit
  - method: reconcile
