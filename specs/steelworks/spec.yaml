steamspec: 1
name: Simulated steelworks
description: >-
  An invented steam network with simulated readings: two boilers and four waste-heat sources feed
  three pressure levels and a ring main.
balances: [mass, momentum, energy]
site:
  timezone: Europe/Berlin
  atmosphere: 1.013 bar
  ambient_temperature: 10 degC
units: {flow: t/h, pressure: barg, temperature: degC, power: MW}
pipe_defaults:
  law: steam_main
  roughness: 0.2 mm
  fittings: 20 %
  insulation: 120 mm
  insulation_conductivity: 0.06 W/(m*K)
  adiabatic: true  # For the streams that are no pipes.

nodes:
  hp_header: {description: "High pressure, 40 bar"}
  hp_letdown: {description: Valve and spray from 40 to 13 bar}
  mp_header: {description: "Medium pressure, 13 bar"}
  north_tee: {description: Ring main at the coke plant}
  east_tee: {description: Ring main at the rolling mills}
  south_tee: {description: Ring main at the steel shop}
  coke_plant: junction
  mills: junction
  steel_shop: junction
  mp_letdown: {description: Valve and spray from 13 to 4 bar}
  lp_header: {description: "Low pressure, 4 bar"}

equipment:
  boiler_1: {type: boiler, heating_value: 7.5 MJ/Nm3, description: Fired with mixed works gas}
  boiler_2: {type: boiler, heating_value: 36 MJ/Nm3, description: Fired with natural gas}
  turbine: {type: turbine, generator_efficiency: 0.97}
  accumulator: {type: accumulator, volume: 200 m3, description: Behind the converter}

streams:
  # High pressure
  feed_1: {to: boiler_1, pressure: 55 barg, temperature: 130 degC}
  feed_2: {to: boiler_2, pressure: 55 barg, temperature: 130 degC}
  blowdown_1: {from: boiler_1.blowdown, pressure: 44 barg, flow: 1 t/h}
  blowdown_2: {from: boiler_2.blowdown, pressure: 44 barg, flow: 1 t/h}
  steam_1: {from: boiler_1, to: hp_header}
  steam_2: {from: boiler_2, to: hp_header}
  coke_quench: {to: hp_header, pressure_drop: 0 bar, description: Waste heat of the dry quenching}
  blower: {from: hp_header}
  turbine_in: {from: hp_header, to: turbine}
  extraction: {from: turbine.extraction_1, to: mp_header, pressure_drop: 0 bar}
  condenser: {from: turbine, pressure: 0.1 bara, description: Has no meter}
  hp_valve: {from: hp_header, to: hp_letdown}
  hp_spray: {to: hp_letdown, pressure: 55 barg, temperature: 130 degC}
  hp_reduced: {from: hp_letdown, to: mp_header, pressure_drop: 0 bar}
  # Medium pressure, with the ring main
  sinter: {to: mp_header, pressure_drop: 0 bar, description: Waste heat of the sinter cooler}
  ring_nw: {from: mp_header, to: north_tee, length: 600 m, diameter: 400 mm}
  ring_ne: {from: north_tee, to: east_tee, length: 500 m, diameter: 300 mm}
  ring_sw: {from: mp_header, to: south_tee, length: 700 m, diameter: 350 mm}
  ring_se: {from: south_tee, to: east_tee, length: 600 m, diameter: 300 mm}
  to_coke: {from: north_tee, to: coke_plant, length: 150 m, diameter: 250 mm}
  gas_cleaning: {from: coke_plant}
  benzol: {from: coke_plant}
  to_mills: {from: east_tee, to: mills, length: 200 m, diameter: 350 mm}
  pickling: {from: mills}
  annealing: {from: mills}
  galvanising: {from: mills}
  to_steel: {from: south_tee, to: steel_shop, length: 150 m, diameter: 250 mm}
  hoods: {to: accumulator, pressure: 30 barg, quality: 1, description: Waste heat of the converter}
  converter: {from: accumulator, to: steel_shop}
  degasser: {from: steel_shop}
  caster: {from: steel_shop}
  # Low pressure
  mp_valve: {from: mp_header, to: mp_letdown}
  mp_spray: {to: mp_letdown, pressure: 55 barg, temperature: 130 degC}
  mp_reduced: {from: mp_letdown, to: lp_header, pressure_drop: 0 bar}
  furnace: {to: lp_header, pressure_drop: 0 bar, quality: 1, description: Waste heat of the furnace}
  deaerator: {from: lp_header}
  heating: {from: lp_header}
  blast: {from: lp_header}
  oxygen: {from: lp_header}

instruments:
  FT-101: {measures: feed_1.flow, unit: t/h, accuracy: 1.5 %, description: Boiler 1 feedwater}
  FT-102: {measures: feed_2.flow, unit: t/h, accuracy: 1.5 %, description: Boiler 2 feedwater}
  FT-103: {measures: steam_1.flow, unit: t/h, accuracy: 2 %, description: Boiler 1 steam}
  FT-104: {measures: steam_2.flow, unit: t/h, accuracy: 2 %, description: Boiler 2 steam}
  FT-105: {measures: coke_quench.flow, unit: t/h, accuracy: 2 %, description: Dry quenching boiler}
  FT-106: {measures: blower.flow, unit: t/h, accuracy: 2 %, description: Blast furnace blower}
  FT-107: {measures: turbine_in.flow, unit: t/h, accuracy: 2 %, description: Turbine inlet}
  FT-108: {measures: hp_valve.flow, unit: t/h, accuracy: 2 %, description: HP let-down inlet}
  FT-109: {measures: hp_spray.flow, unit: t/h, accuracy: 2 %, description: HP let-down spray}
  FT-201: {measures: extraction.flow, unit: t/h, accuracy: 2 %, description: Turbine extraction}
  FT-202: {measures: hp_reduced.flow, unit: t/h, accuracy: 2 %, description: HP let-down outlet}
  FT-203: {measures: sinter.flow, unit: t/h, accuracy: 3 %, description: Sinter cooler boiler}
  FT-204: {measures: ring_nw.flow, unit: t/h, accuracy: 2 %, description: North-west ring main}
  FT-205: {measures: ring_ne.flow, unit: t/h, accuracy: 2 %, description: North-east ring main}
  FT-206: {measures: ring_sw.flow, unit: t/h, accuracy: 2 %, description: South-west ring main}
  FT-207: {measures: ring_se.flow, unit: t/h, accuracy: 2 %, description: South-east ring main}
  FT-210: {measures: to_coke.flow, unit: t/h, accuracy: 2 %, description: Coke plant supply}
  FT-211: {measures: gas_cleaning.flow, unit: t/h, accuracy: 3 %, description: Coke gas cleaning}
  FT-212: {measures: benzol.flow, unit: t/h, accuracy: 3 %, description: Benzol recovery}
  FT-220: {measures: to_mills.flow, unit: t/h, accuracy: 2 %, description: Rolling mills supply}
  FT-221: {measures: pickling.flow, unit: t/h, accuracy: 3 %, description: Pickling line}
  FT-222: {measures: annealing.flow, unit: t/h, accuracy: 3 %, description: Annealing line}
  FT-223: {measures: galvanising.flow, unit: t/h, accuracy: 3 %, description: Galvanising line}
  FT-230: {measures: to_steel.flow, unit: t/h, accuracy: 2 %, description: Steel shop supply}
  FT-231: {measures: converter.flow, unit: t/h, accuracy: 3 %, description: Accumulator outlet}
  FT-234: {measures: hoods.flow, unit: t/h, accuracy: 3 %, description: Converter hoods}
  FT-232: {measures: degasser.flow, unit: t/h, accuracy: 3 %, description: Vacuum degasser}
  FT-233: {measures: caster.flow, unit: t/h, accuracy: 3 %, description: Continuous caster}
  FT-240: {measures: mp_valve.flow, unit: t/h, accuracy: 2 %, description: MP let-down inlet}
  FT-241: {measures: mp_spray.flow, unit: t/h, accuracy: 2 %, description: MP let-down spray}
  FT-301: {measures: mp_reduced.flow, unit: t/h, accuracy: 2 %, description: MP let-down outlet}
  FT-302: {measures: furnace.flow, unit: t/h, accuracy: 3 %, description: Furnace skid cooling}
  FT-303: {measures: deaerator.flow, unit: t/h, accuracy: 3 %, description: Deaerator}
  FT-304: {measures: heating.flow, unit: t/h, accuracy: 3 %, description: Space heating}
  FT-305: {measures: blast.flow, unit: t/h, accuracy: 3 %, description: Blast humidification}
  FT-306: {measures: oxygen.flow, unit: t/h, accuracy: 3 %, description: Oxygen plant}

  FT-001: {measures: boiler_1.fuel, unit: Nm3/h, accuracy: 3 %, description: Boiler 1 gas}
  FT-002: {measures: boiler_2.fuel, unit: Nm3/h, accuracy: 1.5 %, description: Boiler 2 gas}
  JT-101: {measures: turbine.power, unit: MW, accuracy: 0.5 %, description: Generator}

  PT-101: {measures: steam_1.pressure, unit: barg, accuracy: 0.2 bar}
  PT-102: {measures: steam_2.pressure, unit: barg, accuracy: 0.2 bar}
  PT-110A: {measures: hp_header.pressure, unit: barg, accuracy: 0.2 bar}
  PT-110B: {measures: hp_header.pressure, unit: barg, accuracy: 0.2 bar}
  PT-200A: {measures: mp_header.pressure, unit: barg, accuracy: 0.1 bar}
  PT-200B: {measures: mp_header.pressure, unit: barg, accuracy: 0.1 bar}
  PT-210: {measures: coke_plant.pressure, unit: barg, accuracy: 0.1 bar}
  PT-220: {measures: mills.pressure, unit: barg, accuracy: 0.1 bar}
  PT-230: {measures: steel_shop.pressure, unit: barg, accuracy: 0.1 bar}
  PT-231: {measures: accumulator.pressure, unit: barg, accuracy: 0.1 bar}
  PT-300A: {measures: lp_header.pressure, unit: barg, accuracy: 0.04 bar}
  PT-300B: {measures: lp_header.pressure, unit: barg, accuracy: 0.04 bar}

  TT-101: {measures: steam_1.temperature, unit: degC, accuracy: 2 K}
  TT-102: {measures: steam_2.temperature, unit: degC, accuracy: 2 K}
  TT-105: {measures: coke_quench.temperature, unit: degC, accuracy: 2 K}
  TT-110A: {measures: hp_header.temperature, unit: degC, accuracy: 2 K}
  TT-110B: {measures: hp_header.temperature, unit: degC, accuracy: 2 K}
  TT-200A: {measures: mp_header.temperature, unit: degC, accuracy: 2 K}
  TT-200B: {measures: mp_header.temperature, unit: degC, accuracy: 2 K}
  TT-201: {measures: extraction.temperature, unit: degC, accuracy: 2 K}
  TT-203: {measures: sinter.temperature, unit: degC, accuracy: 2 K}
  TT-202: {measures: hp_letdown.temperature, unit: degC, accuracy: 2 K}
  TT-210: {measures: coke_plant.temperature, unit: degC, accuracy: 2 K}
  TT-220: {measures: mills.temperature, unit: degC, accuracy: 2 K}
  TT-230: {measures: steel_shop.temperature, unit: degC, accuracy: 2 K}
  TT-300A: {measures: lp_header.temperature, unit: degC, accuracy: 2 K}
  TT-300B: {measures: lp_header.temperature, unit: degC, accuracy: 2 K}
  TT-301: {measures: mp_letdown.temperature, unit: degC, accuracy: 2 K}

totals:
  fired: steam_1.flow + steam_2.flow
  waste_heat: coke_quench.flow + sinter.flow + hoods.flow + furnace.flow
  let_down: hp_valve.flow + mp_valve.flow

accounts:
  default_price: 24 EUR/t
  prices:
    {fired: 31 EUR/t, waste_heat: 6 EUR/t, feed_1: 2 EUR/t, feed_2: 2 EUR/t, hp_spray: 2 EUR/t,
     mp_spray: 2 EUR/t, boiler_1.fuel: 12 EUR/MWh, boiler_2.fuel: 38 EUR/MWh,
     turbine.power: 95 EUR/MWh}
  co2: {boiler_2.fuel: 56 kg/GJ}

chain:
  - method: spec_check
  - method: screen
  - method: spc  # Flows follow the load, so only what is held constant gets control limits.
    instruments: [PT-110A, PT-200A, PT-300A, TT-110A, TT-202, TT-301]
  - method: pca
  - method: performance
  - method: meter_bias
  - method: bayes
  - method: reconcile
