# A site, as steamspec sees it. Edit this into your own, and check it with `steamspec validate`.
steamspec: 1                        # the format's version
name: Paper mill (simulated)

site:
  timezone: Europe/Berlin           # of time stamps that carry none
units: {flow: t/h}                  # of the results

# What flows into a junction flows out of it. Sources and sinks are the network's boundaries.
nodes:
  boiler_1: source
  boiler_2: source
  header: junction
  machine_hall: junction
  pulp_mill: junction

# A flow is positive from `from` to `to`. An end that is left out is outside the network.
streams:
  boiler_1_steam: {from: boiler_1, to: header}
  boiler_2_steam: {from: boiler_2, to: header}
  hall_main: {from: header, to: machine_hall}
  pulp_main: {from: header, to: pulp_mill}
  dryers: {from: machine_hall}
  hall_heating: {from: machine_hall, min: 0 t/h}    # the estimate stays within bounds
  digester: {from: pulp_mill}
  evaporator: {from: pulp_mill}

# The key is the tag in your data. `accuracy` is the data sheet's limit of error.
instruments:
  FT-101: {measures: boiler_1_steam.flow, unit: t/h, accuracy: 1.5 %, range: [0 t/h, 100 t/h]}
  FT-102: {measures: boiler_2_steam.flow, unit: t/h, accuracy: 1.5 %, range: [0 t/h, 70 t/h]}
  FT-201: {measures: hall_main.flow, unit: t/h, accuracy: 2 %, range: [0 t/h, 100 t/h]}
  FT-202: {measures: dryers.flow, unit: t/h, accuracy: 2 %, range: [0 t/h, 80 t/h]}
  FT-203:
    measures: hall_heating.flow
    unit: kg/h                      # each instrument has its own unit
    accuracy: [2 %, 0.5 % of span]  # parts add in quadrature
    range: [0 kg/h, 20000 kg/h]
  FT-301: {measures: pulp_main.flow, unit: t/h, accuracy: 2 %, range: [0 t/h, 70 t/h]}
  FT-302: {measures: digester.flow, unit: t/h, accuracy: 2 %, range: [0 t/h, 45 t/h]}
  FT-303: {measures: evaporator.flow, unit: t/h, accuracy: 2 %, range: [0 t/h, 25 t/h]}

# Derived values, reported with their uncertainty.
totals:
  steam_raised: boiler_1_steam.flow + boiler_2_steam.flow

accounts:
  default_price: 30 EUR/t

# The methods, in order. This is the default chain; `steamspec plugins` lists the others.
chain:
  - method: spec_check              # mistakes in this spec, such as swapped tags
  - method: screen                  # frozen, erratic and out-of-range readings
  - method: meter_bias              # calibrates the meters; finds lasting faults and losses
  - method: bayes                   # gross errors in single samples
  - method: reconcile
