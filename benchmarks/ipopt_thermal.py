"""Hard samples under energy balances, beside IPOPT: `python -m benchmarks.ipopt_thermal`.

The equations are written out again from docs/physics.md. Only what the rule on idle streams decided
is taken over from steamspec: which pipes are idle, how well each balance then holds, and what is
assumed at a node that nothing reaches.
"""

import argparse
import math
from typing import NamedTuple
from unittest import mock

import casadi as ca
import numpy as np
import polars as pl

import steamspec
from benchmarks import convergence
from benchmarks.ipopt import (
    ENVELOPES,
    GRAVITY,
    Reference,
    fitted,
    ipopt,
    is_source,
    number,
    saturated,
)
from benchmarks.pipe_networks import hard_history
from steamspec.estimation import nonlinear
from steamspec.estimation.newton import minimise
from steamspec.plugin import Block, Network

NETWORKS = {name: make for name, make in convergence.NETWORKS.items() if "return" not in name}
AIR = 283.15
BOILING = saturated("T", 1)
LIQUID, VAPOUR = ({name: saturated(name, quality) for name in "HDV"} for quality in (0, 1))


def ramp(x, width=200.0):
    return ca.if_else(x > width, x, ca.fmax(x + width, 0) ** 2 / (4 * width))


class ThermalReference(Reference):
    """Temperatures are in degC, and enthalpies in kJ/kg."""

    def __init__(self, spec):
        self.pipes = {name: pipe for name, pipe in spec["streams"].items() if "length" in pipe}
        self.junctions = [node for node, entry in spec["nodes"].items() if not is_source(entry)]
        self.loses_heat = "insulation" in spec["pipe_defaults"]
        super().__init__(spec, None)

    def variables(self):
        names = super().variables()
        names += [f"{n}.{kind}" for kind in ("temperature", "enthalpy") for n in self.spec["nodes"]]
        has_traps = self.fluid == "steam" and self.loses_heat
        return names + [f"{name}.condensate" for name in self.pipes if has_traps]

    def build(self, x, given, objective):
        self.enthalpy, self.heat_capacity = fitted(self.fluid, "H"), fitted(self.fluid, "C")
        keys = [f"flows {name}" for name in self.pipes] + ["small flow"]
        keys += [f"{what} {node}" for what in ("free", "assumed") for node in self.spec["nodes"]]
        self.decided = {key: ca.SX.sym(key) for key in keys}
        self.soft = dict(self.soft_equations())
        misses, sigmas = (ca.SX.sym(name, len(self.soft)) for name in ("misses", "sigmas"))
        exact = ca.vertcat(*self.equations(), *map(self.state_equation, self.spec["nodes"]))
        self.exact = exact.shape[0]
        problem = {
            "x": ca.vertcat(x, misses),
            "p": ca.vertcat(given, sigmas, *self.decided.values()),
            "f": objective + ca.sumsqr(misses),
            "g": ca.vertcat(exact, ca.vertcat(*self.soft.values()) - sigmas * misses),
        }
        self.solver = ipopt(problem)

    def heat(self, node):
        """Bar, kelvin and J/kg."""
        bar, celsius, enthalpy = (
            self.x[f"{node}.{k}"] for k in ("pressure", "temperature", "enthalpy")
        )
        return bar, celsius + 273.15, 1e3 * enthalpy

    def single_phase(self, node):
        """The bar and kelvin at which the properties of the node's own phase are taken."""
        bar, kelvin, _ = self.heat(node)
        return bar, ca.fmax(kelvin, BOILING(bar)) if self.fluid == "steam" else kelvin

    def wetness(self, node):
        """In J/kg: how far the steam lies inside the dome."""
        bar, _, enthalpy = self.heat(node)
        if self.fluid != "steam":
            return 0
        if "quality" in self.spec["nodes"][node]:
            return VAPOUR["H"](bar) - enthalpy
        return self.decided[f"free {node}"] * ramp(VAPOUR["H"](bar) - enthalpy)

    def state_equation(self, node):
        (_, kelvin, enthalpy), at = self.heat(node), self.single_phase(node)
        own = self.enthalpy(*at) + self.heat_capacity(*at) * (kelvin - at[1])
        return (own - self.wetness(node) - enthalpy) / 2e3

    def state(self, node):
        at = self.single_phase(node)
        density, viscosity = self.density(*at), self.viscosity(*at)
        if self.fluid == "steam":
            share = self.wetness(node) / latent_heat(at[0])
            density = 1 / ((1 - share) / density + share / LIQUID["D"](at[0]))
            viscosity = 1 / ((1 - share) / viscosity + share / LIQUID["V"](at[0]))
        return *at, density, viscosity

    def soft_equations(self):
        arriving = {node: [] for node in self.junctions}
        for name, pipe in self.pipes.items():
            flow, flows = self.x[f"{name}.flow"], self.decided[f"flows {name}"]
            ends = (pipe["from"], pipe["to"], flow), (pipe["to"], pipe["from"], -flow)
            condensate, drained = self.x.get(f"{name}.condensate", 0), []
            for origin, node, inflow in ends:
                enthalpy = self.cooled(pipe, origin, node, flow)
                if f"{name}.condensate" in self.x:
                    bar = self.heat(node)[0]
                    missing = ramp(VAPOUR["H"](bar) - enthalpy)
                    enthalpy += missing
                    drained.append(ca.fabs(flow) * missing / latent_heat(bar))
                weight = flows * ramp(inflow - condensate / 2, self.decided["small flow"])
                arriving.get(node, []).append((weight, enthalpy))
            if drained:
                bars = [self.heat(pipe[end])[0] for end in ("from", "to")]
                idle = (
                    conductance(pipe)
                    * (sum(map(BOILING, bars)) - 2 * AIR)
                    / sum(map(latent_heat, bars))
                )
                flowing = ca.if_else(flow > 0, *drained)
                yield f"condensate of {name}", ca.if_else(flows, flowing, idle) - condensate
        for node, parts in arriving.items():
            mass = sum(weight for weight, _ in parts)
            heat = sum(weight * (enthalpy - self.heat(node)[2]) for weight, enthalpy in parts)
            yield f"energy balance of {node}", heat / ca.if_else(mass == 0, 1, mass) / 2e3
        for node, entry in self.spec["nodes"].items():
            bar, kelvin, enthalpy = self.heat(node)
            yield f"assumed temperature of {node}", kelvin - self.decided[f"assumed {node}"]
            if self.fluid == "steam":
                moisture = 1 - entry["quality"] if "quality" in entry else 0
                yield (
                    f"saturation of {node}",
                    (enthalpy - VAPOUR["H"](bar)) / latent_heat(bar) + moisture,
                )

    def cooled(self, pipe, origin, node, flow):
        """The enthalpy that arrives, before any trap."""
        bar, kelvin, enthalpy = self.heat(origin)
        lift = GRAVITY * (self.height(node) - self.height(origin))
        if not self.loses_heat:
            return enthalpy - lift
        capacity = self.heat_capacity(*self.single_phase(origin))
        units = conductance(pipe) / (ca.hypot(flow, self.decided["small flow"]) * capacity)
        lost = capacity * (kelvin - AIR) * (1 - ca.exp(-units))
        if self.fluid == "steam":
            boiling = (BOILING(bar) + BOILING(self.heat(node)[0])) / 2 - AIR
            dry = ca.fmin(ca.log(ca.fmax((kelvin - AIR) / boiling, 1)), units)
            lost = capacity * ((kelvin - AIR) * (1 - ca.exp(-dry)) + (units - dry) * boiling)
        return enthalpy - lost - lift / (1 + units / 2)

    def solve(self, readings, sigmas, start, decided, variances):
        """`variances` has that of each soft equation: infinite, or absent, where it is inactive."""
        spreads = np.sqrt([variances.get(name, np.inf) for name in self.soft])
        is_read, slack = np.isfinite(readings), np.r_[np.zeros(self.exact), np.isinf(spreads)]
        given = np.where(is_read, readings, 0), np.where(is_read, sigmas, 1e30)
        given += (np.nan_to_num(spreads, posinf=0), [decided[key] for key in self.decided])
        limits = np.where(slack, np.inf, 0)
        first = np.r_[start, np.zeros(len(spreads))]
        found = self.solver(x0=first, p=np.concatenate(given), lbg=-limits, ubg=limits)
        chi2 = float(found["f"]) if self.solver.stats()["success"] else np.nan
        return found["x"].full().ravel()[: len(start)], chi2


def latent_heat(bar):
    return VAPOUR["H"](bar) - LIQUID["H"](bar)


def conductance(pipe):
    bare = number(pipe["diameter"]) / 1e3
    clad = bare + 0.16
    resistance = math.log(clad / bare) / (2 * np.pi * 0.05) + 1 / (np.pi * clad * 11.6)
    return number(pipe["length"]) / resistance


def reconciled(network, usual, raw):
    """One sample's solution, what was decided for it, and the variances of its equations."""
    block = Block(
        network, usual, np.arange(1), None, raw[:, None], np.zeros((len(raw), 1), np.uint8)
    )
    searches, site = [], network.engine.site

    def recorded(task, *arguments):
        searches.append((task, minimise(task, *arguments)))
        return searches[-1][1]

    with mock.patch.object(nonlinear, "minimise", recorded):
        solution = block.problem().solve()
    # The solution is not always that of the last search.
    own = (task for task, found in searches if np.array_equal(found.values, solution.state))
    task = next(own) if solution.converged[0] else searches[-1][0]
    situation = task.constants
    variances = dict(zip(network.equations, solution.equation_variance[:, 0]))
    decided = {f"flows {n}": flows for n, flows in zip(network.streams, situation.is_flowing[:, 0])}
    decided["small flow"] = situation.small_flow.item()
    for row, node in enumerate(network.nodes):
        decided[f"free {node}"] = np.isfinite(situation.given(site.inflows.variance)[row, 0])
        decided[f"assumed {node}"] = np.nan_to_num(situation.temperature[row, 0])
        if f"{node}.quality" in network.variable_index:
            is_fixed = np.isfinite(task.batch.fixed[network.variable_index[f"{node}.quality"], 0])
            variances[f"saturation of {node}"] = 0.0 if is_fixed else np.inf
    return solution, decided, variances


class Comparison(NamedTuple):
    #: Per sample that both solved: the largest difference of any variable, in its sigmas.
    distances: np.ndarray
    unsolved: int
    idle_pipes: int


def compare(name, seed, samples):
    spec, typical = NETWORKS[name](5, 2, seed)
    reference, network = ThermalReference(spec), Network(steamspec.load(spec))
    data, truth = hard_history(spec, typical, samples, seed)
    # Some demands take the pressure below the range of the reference's polynomials.
    is_inside = (
        truth.values.select(pl.col("^.*pressure.*$")).to_numpy() > ENVELOPES[reference.fluid][1][0]
    ).all(axis=1)
    table = data.filter(is_inside).select(network.instruments).to_numpy()
    rows = [network.variable_index[name] for name in reference.names]
    units = [network.variable_units[row] for row in rows]
    usual, distances, idle = network.meters.usual_readings(table.T), [], 0
    rng = np.random.default_rng(seed)
    for raw, sigmas in zip(table, reference.sigmas_of(table)):
        solution, decided, variances = reconciled(network, usual, raw)
        own = np.array([unit.from_si(solution.state[row, 0], 0) for row, unit in zip(rows, units)])
        spread = np.sqrt(solution.variances[rows, 0]) / [unit.factor for unit in units]
        start = own + 0.1 * np.nan_to_num(spread) * rng.normal(size=len(own))
        found, chi2 = reference.solve(raw, sigmas, start, decided, variances)
        # The floor is for a condensate that is exactly known, such as none at all.
        if np.isfinite(chi2 + solution.chi2[0]):
            distances.append(np.nanmax(np.abs(found - own) / np.maximum(spread, 1e-6)))
            idle += sum(not decided[f"flows {name}"] for name in reference.pipes)
    return Comparison(np.array(distances), len(table) - len(distances), idle)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for name in NETWORKS:
        found = [compare(name, seed, arguments.samples) for seed in seeds]
        distances = np.concatenate([one.distances for one in found])
        idle, unsolved = (
            sum(getattr(one, key) for one in found) for key in ("idle_pipes", "unsolved")
        )
        print(
            f"{name:16} {len(distances)} samples with {idle} idle pipes, and {unsolved} unsolved: "
            f"{np.sum(distances > 0.01)} beyond 0.01 sigma, median {np.median(distances):.1e}, "
            f"largest {distances.max():.1e}"
        )
