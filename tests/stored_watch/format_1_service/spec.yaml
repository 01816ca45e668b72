steamspec: 1
name: Mill (simulated)
nodes: {header: junction}
streams: {a: {to: header}, b: {from: header}, c: {from: header}}
instruments:
  FT-1: {measures: a.flow, unit: t/h, sigma: 1 %}
  FT-2: {measures: b.flow, unit: t/h, sigma: 1 %, range: [0 t/h, 100 t/h]}
  FT-3: {measures: c.flow, unit: t/h, sigma: 1 %}
alerts: {to: {hook: {env: HOOK}}}
chain: [screen, reconcile]
