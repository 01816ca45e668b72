# A simulated heating network whose resistances are found from its substations' readings.
#
#   steamspec synthesize spec.yaml --out results/data.csv --samples 200 --interval "1 h"
#   steamspec run spec.yaml results/data.csv --out results/run
steamspec: 1
name: Branched heating network (simulated)
fluid: {name: water, temperature: 85 degC}
balances: [mass, momentum]
site: {atmosphere: 1.013 bar}
units: {flow: t/h, pressure: barg, resistance: bar/(t/h)^2}
pipe_defaults: {roughness: 0.2 mm, fittings: 15 %}

nodes:
  plant: source
  market: {elevation: 4 m}
  station: {elevation: 9 m}
  school: {kind: sink, elevation: 6 m}
  hospital: {kind: sink, elevation: 3 m}
  flats: {kind: sink, elevation: 15 m}
  baths: {kind: sink, elevation: 8 m}

# With no pipe marked `resistance: unknown`, all are identified, and compared with their design.
streams:
  trunk: {from: plant, to: market, length: 1500 m, diameter: 210 mm}
  to_school: {from: market, to: school, length: 400 m, diameter: 83 mm}
  to_hospital: {from: market, to: hospital, length: 650 m, diameter: 107 mm}
  north_main: {from: market, to: station, length: 900 m, diameter: 160 mm}
  to_flats: {from: station, to: flats, length: 500 m, diameter: 132 mm}
  to_baths: {from: station, to: baths, length: 300 m, diameter: 83 mm}

instruments:
  PT-0: &gauge {measures: plant.pressure, unit: barg, sigma: 0.01 bar, range: [0 barg, 16 barg]}
  PT-1: {<<: *gauge, measures: school.pressure, range: null}
  PT-2: {<<: *gauge, measures: hospital.pressure, range: null}
  PT-3: {<<: *gauge, measures: flats.pressure, range: null}
  PT-4: {<<: *gauge, measures: baths.pressure, range: null}
  FT-1: {measures: to_school.flow, unit: t/h, sigma: 0.5 %, range: [0 t/h, 45 t/h]}
  FT-2: {measures: to_hospital.flow, unit: t/h, sigma: 0.5 %, range: [0 t/h, 80 t/h]}
  FT-3: {measures: to_flats.flow, unit: t/h, sigma: 0.5 %, range: [0 t/h, 130 t/h]}
  FT-4: {measures: to_baths.flow, unit: t/h, sigma: 0.5 %, range: [0 t/h, 45 t/h]}

chain:
  - method: screen
  - method: phr_fit
    write_spec: true
  - method: reconcile
