# With simulated data, a model and results, as the first release stored them. Never change these.
steamspec: 1
name: Stored formats
fluid: {name: water, temperature: 80 degC}
balances: [mass, momentum]
pipe_defaults: {roughness: 0.1 mm}
nodes: {plant: source, fork: junction, east: sink, west: sink}
streams:
  main: {from: plant, to: fork, length: 500 m, diameter: 150 mm}
  to_east: {from: fork, to: east, length: 300 m, diameter: 100 mm}
  to_west: {from: fork, to: west, length: 400 m, diameter: 100 mm}
instruments:
  F-0: {measures: main.flow, unit: t/h, sigma: 1 %, range: [0 t/h, 150 t/h]}
  F-E: {measures: to_east.flow, unit: t/h, sigma: 1 %, range: [0 t/h, 80 t/h]}
  F-W: {measures: to_west.flow, unit: t/h, sigma: estimate, range: [0 t/h, 80 t/h]}
  P-0: {measures: plant.pressure, unit: bara, sigma: 0.01 bar}
  P-E: {measures: east.pressure, unit: bara, sigma: 0.01 bar}
  P-W: {measures: west.pressure, unit: bara, sigma: 0.01 bar}
chain: [screen, spc, pca, variance, loss, pipe_model, phr_fit, reconcile]
