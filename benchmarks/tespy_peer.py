"""TESPy solves the simulated utility plant forward. It runs in an environment of its own.

python tespy_peer.py   prints JSON: the seconds of a warm solve, and some results at the design load
"""

import json
import time

from tespy.components import (
    DropletSeparator,
    HeatExchanger,
    Merge,
    Pump,
    SimpleHeatExchanger,
    Sink,
    Source,
    Splitter,
    Turbine,
    Valve,
)
from tespy.connections import Connection, Ref
from tespy.networks import Network

WATER = {"IF97::Water": 1}


class Plant:
    """In t/h, bar and degC. Ports are taken in the order in which they are joined."""

    def __init__(self):
        self.network, self.parts, self.streams, self._ports = Network(iterinfo=False), {}, {}, {}
        self.network.units.set_defaults(mass_flow="t/h", pressure="bar", temperature="degC")

    def add(self, kind, names, **options):
        for name in names.split():
            self.parts[name] = kind(name, **options)

    def join(self, start, end, name=None, **values):
        """A name that ends in < is a source, one in > a sink, and one in ~ a valve."""
        ends = []
        for part, side in ((start, "out"), (end, "in")):
            if part not in self.parts:
                self.add({"<": Source, ">": Sink, "~": Valve}[part[-1]], part)
            number = self._ports[part, side] = self._ports.get((part, side), 0) + 1
            ends += [self.parts[part], f"{side}{number}"]
        stream = self.streams[name or f"{start} {end}"] = Connection(*ends, **values)
        self.network.add_conns(stream)
        return stream

    def throttle(self, start, end, name=None, **values):
        stream = self.join(start, f"{start}_{end}~", name, **values)
        self.join(f"{start}_{end}~", end)
        return stream


def utility_plant():
    plant = Plant()
    add, join, throttle = plant.add, plant.join, plant.throttle
    add(SimpleHeatExchanger, "economiser_1 economiser_2 superheater_1")
    add(SimpleHeatExchanger, "superheater_2 mp_users lp_users")
    add(Splitter, "drum_1 drum_2 extraction mp_out mp_drain lp_drain", num_out=2)
    add(Splitter, "hp_out", num_out=3)
    add(Splitter, "feed lp_out", num_out=4)
    add(Merge, "hp_in mp_in dsh_mp dsh_lp blowdown tank", num_in=2)
    add(Merge, "lp_in", num_in=3)
    add(Merge, "deaerator", num_in=4)
    add(DropletSeparator, "flash vent")
    add(Turbine, "tg1_first", eta_s=0.78)
    add(Turbine, "tg1_second", eta_s=0.74)
    add(Turbine, "tg2", eta_s=0.76)
    add(Pump, "feed_pump", eta_s=0.75)
    add(Pump, "condensate_pump", eta_s=0.7)
    add(HeatExchanger, "condenser cooler", pr1=1)

    join("feed_pump", "feed", p=58, fluid=WATER, m0=130, h0=4.75e5)
    for n, drum, steam, share in ((1, 48, 440, 0.02), (2, 47, 425, 0.035)):
        feed = join("feed", f"economiser_{n}", m0=60)
        join(f"economiser_{n}", f"drum_{n}", p=drum, x=0)
        join(f"drum_{n}", f"superheater_{n}", m0=60)
        join(f"superheater_{n}", "hp_in", f"steam_{n}", T=steam, h0=3.3e6)
        throttle(f"drum_{n}", "blowdown", m=Ref(feed, share, 0))
    plant.streams["steam_2"].set_attr(m=50)
    join("hp_in", "hp_out", p=45, h0=3.3e6)
    join("hp_out", "hp_process>", m=10)
    join("hp_out", "tg1_first", m0=100)
    join("tg1_first", "extraction", h0=3e6)
    join("extraction", "mp_in", m0=35)
    join("extraction", "tg1_second", m0=70)
    join("tg1_second", "lp_in", h0=2.8e6)
    throttle("hp_out", "dsh_mp", m=10)
    throttle("feed", "dsh_mp", m0=1.5)
    join("dsh_mp", "mp_in", T=250, h0=2.9e6)
    join("mp_in", "mp_out", p=12, h0=3e6)
    join("mp_out", "mp_users", "mp_process", m=40)
    throttle("mp_out", "dsh_lp", m=6)
    throttle("feed", "dsh_lp", m0=0.5)
    join("dsh_lp", "lp_in", T=165, h0=2.8e6)
    join("lp_in", "lp_out", p=4, h0=2.8e6)
    join("lp_out", "lp_users", m=55)
    join("lp_out", "lp_vent>", m=0)
    join("lp_out", "tg2", m=15)
    throttle("lp_out", "deaerator", m0=10)
    for level, pressure, temperature, returned in (("mp", 11, 105, 28), ("lp", 3.5, 85, 44)):
        join(f"{level}_users", f"{level}_drain", p=pressure, T=temperature, h0=4e5)
        throttle(f"{level}_drain", "tank", m=returned)
        join(f"{level}_drain", f"{level}_lost>")
    throttle("tank", "deaerator", p=2.5, h0=4e5)
    join("tg2", "condenser", p=0.08, h0=2.4e6)
    join("condenser", "condensate_pump", x=0)
    throttle("condensate_pump", "deaerator", p=4, h0=1.7e5)
    join("cooling<", "condenser", p=3, T=20, fluid=WATER, m0=800)
    join("condenser", "cooling>", p=2.55, T=30)
    join("blowdown", "flash", h0=1.1e6)
    join("flash", "cooler", m0=2.5)
    join("flash", "lp_in", m0=0.8)
    join("cooler", "drain>", T=40, h0=1.7e5)
    join("makeup<", "cooler", "makeup", p=4, T=15, m0=36)
    throttle("cooler", "deaerator", p=3.6, h0=1e5)
    inflow = join("deaerator", "vent", p=1.5, h0=4.71e5, m0=130)
    join("vent", "feed_pump", m0=130)
    join("vent", "vent>", m=Ref(inflow, 0.002, 0))
    return plant


def main():
    plant, seconds = utility_plant(), []
    for load in (40, 41, 39, 42, 38, 40):
        plant.streams["mp_process"].set_attr(m=load)
        began = time.perf_counter()
        plant.network.solve("design")
        seconds.append(time.perf_counter() - began)
        assert plant.network.converged
    flows = {f"{name}.flow": plant.streams[name].m.val for name in ("steam_1", "makeup")}
    print(json.dumps({"seconds": min(seconds[1:]), "flows": flows}))


if __name__ == "__main__":
    main()
