"""Runs real pandapipes, in a process of its own since it needs an older pandas.

python run_pandapipes.py make FOLDER    writes its examples, and some towns, as JSON
python run_pandapipes.py solve FOLDER   solves each NAME.json, and writes NAME.solved
"""

import json
import sys
from pathlib import Path

import pandapipes as pp
import pandapipes.networks as examples

DEMANDS = {
    "heat_and_flow": {"qext_w": 2e5, "controlled_mdot_kg_per_s": 2},
    "heat_and_return": {"qext_w": 2e5, "treturn_k": 323.0},
    "heat_and_cooling": {"qext_w": 2e5, "deltat_k": 30},
    "flow_and_return": {"controlled_mdot_kg_per_s": 2, "treturn_k": 323.0},
    "flow_and_cooling": {"controlled_mdot_kg_per_s": 2, "deltat_k": 30},
}


def town(variant):
    """A plant, a substation half way with a flow control, and another at the end."""
    net = pp.create_empty_network(fluid="water")
    pp.create_junctions(net, 8, 5, 283.15, height_m=[0, 3, 8, 8, 3, 0, 3, 3])
    for start, end in ((0, 1), (1, 2), (3, 4), (4, 5)):
        pp.create_pipe_from_parameters(
            net, start, end, 0.4, 80, k_mm=0.1, u_w_per_m2k=1.5, text_k=281.0
        )
    if variant == "set_flow":
        pp.create_circ_pump_const_mass_flow(net, 5, 0, 6, 5, 353.15)
        pp.create_heat_exchanger(net, 2, 3, 2e5, 50, loss_coefficient=30)
    else:
        pp.create_circ_pump_const_pressure(net, 5, 0, 6, 2.5, 353.15)
        pp.create_heat_consumer(net, 2, 3, **DEMANDS.get(variant, DEMANDS["heat_and_flow"]))
    if variant == "booster":
        pp.create_pump(net, 1, 7, "P1")
    else:
        pp.create_valve(net, 1, 7, "ju", 50, loss_coefficient=2)
    pp.create_flow_control(net, 7, 6, 1.5)
    pp.create_heat_exchanger(net, 6, 4, 1e5, 50, loss_coefficient=5)
    return net


def make(folder):
    names = [name for name in dir(examples) if name.startswith("heat_transfer_")]
    nets = {name: getattr(examples, name)() for name in [*names, "schutterwald_heat"]}
    nets |= {variant: town(variant) for variant in [*DEMANDS, "set_flow", "booster"]}
    for name, net in nets.items():
        pp.to_json(net, str(folder / f"{name}.json"))
    solve(folder, mode="bidirectional", friction_model="colebrook", iter=100)


def solve(folder, **options):
    for path in folder.glob("*.json"):
        net = pp.from_json(str(path))
        try:
            pp.pipeflow(net, use_numba=False, **options)
        except pp.PipeflowNotConverged:
            # The test of this network fails for want of its solution, and the others go on.
            continue
        solved = net.junction[["name", "height_m"]].join(net.res_junction)
        path.with_suffix(".solved").write_text(json.dumps(solved.to_dict("list")))


if __name__ == "__main__":
    {"make": make, "solve": solve}[sys.argv[1]](Path(sys.argv[2]))
