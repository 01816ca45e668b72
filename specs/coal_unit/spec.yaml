# The high-pressure part of a real coal unit. Its data is that of Eslick et al., Applied Energy 319
# (2022), in the IDAES/publications repository. The sigmas are guesses.
steamspec: 1
name: Coal unit, high-pressure part
balances: [mass, energy]
site: {timezone: America/Denver, atmosphere: BAROMETRIC-PRESS}
units: {flow: klb/h, pressure: psig, temperature: degF, power: MW}
data: {date_order: month_first}
pipe_defaults: {adiabatic: true}

nodes:
  cold_reheat: junction
  bowl: junction

equipment:
  boiler: {type: boiler}
  hp_turbine: {type: turbine}
  reheater: {type: heater}
  ip_turbine: {type: turbine}
  lp_turbine: {type: turbine, description: Stands for all that makes power after the IP turbine}
  heater_6: {type: heat_exchanger, hot_pressure_drop: 0 bar, cold_pressure_drop: 0 bar}
  heater_5: {type: heat_exchanger, hot_pressure_drop: 0 bar, cold_pressure_drop: 0 bar}

streams:
  pumped: {to: heater_5.cold, phase: liquid}
  warmed: {from: heater_5.cold, to: heater_6.cold}
  feedwater: {from: heater_6.cold, to: boiler, phase: liquid}
  spray: {to: boiler, phase: liquid}
  main_steam: {from: boiler, to: hp_turbine}
  hp_exhaust: {from: hp_turbine, to: cold_reheat, pressure_drop: 0 bar}
  extraction_6: {from: cold_reheat, to: heater_6.hot}
  drain_6: {from: heater_6.hot, to: heater_5.hot}
  to_reheater: {from: cold_reheat, to: reheater}
  hot_reheat: {from: reheater, to: bowl}
  ip_inlet: {from: bowl, to: ip_turbine}
  extraction_5: {from: ip_turbine.extraction_1, to: heater_5.hot}
  drain_5: {from: heater_5.hot}
  ip_exhaust: {from: ip_turbine, to: lp_turbine}
  lp_exhaust: {from: lp_turbine}

totals:
  heat_input: boiler.duty + reheater.duty
  gross_power: hp_turbine.power + ip_turbine.power + lp_turbine.power
  heat_rate_in_kJ_per_kWh: 3600 * heat_input / gross_power
  share_of_heater_6: extraction_6.flow / feedwater.flow

instruments:
  BAROMETRIC-PRESS: {unit: IN HG}
  1JT66801S: {measures: gross_power, unit: MW, accuracy: 0.5 %}
  1FWS-FWFLW-A: {measures: feedwater.flow, unit: klb/h, accuracy: 2 %}
  1FWS-STMFLW-A: {measures: main_steam.flow, unit: klb/h, accuracy: 4 %}
  FW463: {measures: spray.flow, unit: klb/h, accuracy: [4 %, 2 klb/h]}
  FW611: {measures: feedwater.pressure, unit: psig, accuracy: 1 %}
  FW468: {measures: spray.pressure, unit: psig, accuracy: 1 %}
  S833: {measures: main_steam.pressure, unit: psig, accuracy: 1 %}
  S613: {measures: cold_reheat.pressure, unit: psig, accuracy: 1 %}
  S633: {measures: hot_reheat.pressure, unit: psig, accuracy: 1 %}
  S640: {measures: bowl.pressure, unit: psig, accuracy: 1 %}
  PERFTEST-S501: {measures: extraction_5.pressure, unit: psig, accuracy: 1 %}
  S422: {measures: ip_exhaust.pressure, unit: psig, accuracy: 1 %}
  PERFTEST-FW503: {measures: pumped.temperature, unit: degF, accuracy: 2 K}
  PERFTEST-FW603: {measures: warmed.temperature, unit: degF, accuracy: 2 K}
  PERFTEST-FW608: {measures: feedwater.temperature, unit: degF, accuracy: 2 K}
  FW606: {measures: feedwater.temperature, unit: degF, accuracy: 2 K}
  FW464: {measures: spray.temperature, unit: degF, accuracy: 2 K}
  S834: {measures: main_steam.temperature, unit: degF, accuracy: 4 K}
  S614: {measures: hp_exhaust.temperature, unit: degF, accuracy: 4 K}
  S602: {measures: cold_reheat.temperature, unit: degF, accuracy: 4 K}
  S631: {measures: hot_reheat.temperature, unit: degF, accuracy: 4 K}
  S634: {measures: bowl.temperature, unit: degF, accuracy: 4 K}
  S502: {measures: extraction_5.temperature, unit: degF, accuracy: 4 K}
  S423: {measures: ip_exhaust.temperature, unit: degF, accuracy: 4 K}
  PERFTEST-D608: {measures: drain_6.temperature, unit: degF, accuracy: 2 K}
  PERFTEST-D508: {measures: drain_5.temperature, unit: degF, accuracy: 2 K}
