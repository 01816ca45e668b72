"""The networks of pipe_networks.py reconciled by CasADi and IPOPT, with no code of steamspec's.

Properties are polynomials fitted to CoolProp, and each law is written out again from its source.
"""

import math

import casadi as ca
import numpy as np
from CoolProp.CoolProp import PropsSI
from scipy import sparse
from scipy.sparse.linalg import splu

GRAVITY = 9.80665
# CoolProp's name, and the bar and kelvin over which the properties are fitted.
ENVELOPES = {
    "methane": ("Methane", (30, 42), (275, 320)),
    "water": ("IF97::Water", (6, 12), (330, 370)),
    "steam": ("IF97::Water", (8, 12.6), (466, 545)),
}


def number(text):
    return float(str(text).split()[0])


def fitted(fluid, quantity):
    name, *ranges = ENVELOPES[fluid]
    powers = [(i, j) for i in range(7) for j in range(7 - i)]
    grid = np.cos(np.linspace(0, np.pi, 12))
    x, y = (axis.ravel() for axis in np.meshgrid(grid, grid))
    bar, kelvin = (np.mean(span) + axis * np.ptp(span) / 2 for span, axis in zip(ranges, (x, y)))
    exact = PropsSI(quantity, "P", 1e5 * bar, "T", kelvin, name)
    weights = np.linalg.lstsq(np.array([x**i * y**j for i, j in powers]).T, exact)[0]

    def at(bar, kelvin):
        x, y = (
            (v - sum(span) / 2) / ((span[1] - span[0]) / 2)
            for span, v in zip(ranges, (bar, kelvin))
        )
        if not isinstance(y, ca.SX):
            # At a known temperature, a polynomial in the pressure is all that is left.
            by_power = np.bincount([i for i, _ in powers], weights * [y**j for _, j in powers])
            return ca.polyval(ca.SX(by_power[::-1].tolist()), x)
        return sum(weight * x**i * y**j for weight, (i, j) in zip(weights.tolist(), powers))

    return at


def friction_times_flux(law, flux, viscosity, diameter):
    reynolds = ca.sqrt(flux**2 + 1e-12) * diameter / viscosity
    turbulent, roughness = ca.fmax(reynolds, 2000), 1e-4 / diameter
    factor = 0.11 * (roughness + 68 / turbulent) ** 0.25
    for _ in range(0 if law == "steam_main" else 6):
        factor = (2 * ca.log10(roughness / 3.7 + 2.51 / (turbulent * ca.sqrt(factor)))) ** -2
    share = ca.fmin(ca.fmax(reynolds / 2000 - 1, 0), 1)
    share = share**2 * (3 - 2 * share)
    return (share * factor * reynolds + (1 - share) * 64) * viscosity / diameter


class Reference:
    """Variables in kg/s, bar and degC. Without energy, `kelvin` is every node's temperature."""

    def __init__(self, spec, kelvin=None):
        fluid = spec["fluid"] if isinstance(spec["fluid"], str) else spec["fluid"]["name"]
        self.spec, self.kelvin = spec, kelvin
        self.density, self.viscosity = fitted(fluid, "D"), fitted(fluid, "V")
        self.enthalpy, self.heat_capacity = fitted(fluid, "H"), fitted(fluid, "C")
        kinds = ["pressure", "temperature"][: len(spec["balances"]) - 1]
        self.names = [f"{name}.flow" for name in spec["streams"]]
        self.names += [f"{node}.{kind}" for kind in kinds for node in spec["nodes"]]
        x = ca.SX.sym("x", len(self.names))
        self.x = dict(zip(self.names, ca.vertsplit(x)))
        self.tags = [
            tag for tag, meter in spec["instruments"].items() if meter["measures"] in self.x
        ]
        self.measured = [
            self.names.index(spec["instruments"][tag]["measures"]) for tag in self.tags
        ]
        given = ca.SX.sym("given", 2 * len(self.tags))
        misses = (x[self.measured] - given[: len(self.tags)]) / given[len(self.tags) :]
        equations = ca.vertcat(*self.equations())
        options = {"print_level": 0, "sb": "yes", "tol": 1e-8, "warm_start_init_point": "yes"}
        problem = {"x": x, "p": given, "f": ca.sumsqr(misses), "g": equations}
        self.solver = ca.nlpsol(
            "reconcile", "ipopt", problem, {"ipopt": options, "print_time": False}
        )
        self.jacobian = ca.Function("jacobian", [x], [ca.jacobian(equations, x)])
        self.multipliers = 0

    def state(self, node):
        kelvin = self.kelvin or self.x[f"{node}.temperature"] + 273.15
        return self.x[f"{node}.pressure"], kelvin

    def equations(self):
        arriving = {node: [] for node, entry in self.spec["nodes"].items() if entry != "source"}
        balances = dict.fromkeys(arriving, 0)
        for name, stream in self.spec["streams"].items():
            flow = self.x[f"{name}.flow"]
            for end, other, inflow in (("to", "from", flow), ("from", "to", -flow)):
                if stream.get(end) in balances:
                    balances[stream[end]] += inflow
                    if other in stream and not self.kelvin:
                        arriving[stream[end]].append(
                            self.arrival(stream, stream[other], stream[end], inflow)
                        )
            if "length" in stream:
                yield self.pressure_law(stream, flow)
        yield from balances.values()
        for node, parts in arriving.items() if not self.kelvin else ():
            mixed = sum(flow * enthalpy for flow, enthalpy in parts) / sum(
                flow for flow, _ in parts
            )
            yield (mixed - self.enthalpy(*self.state(node))) / 2e3

    def height(self, node):
        entry = self.spec["nodes"][node]
        return 0.0 if entry == "source" else number(entry["elevation"])

    def pressure_law(self, stream, flow):
        law, diameter = self.spec["pipe_defaults"]["law"], number(stream["diameter"]) / 1e3
        start, end = self.state(stream["from"]), self.state(stream["to"])
        first, second = self.density(*start), self.density(*end)
        flux, viscosity = (
            flow / (np.pi / 4 * diameter**2),
            (self.viscosity(*start) + self.viscosity(*end)) / 2,
        )
        friction = friction_times_flux(law, flux, viscosity, diameter) * flux / 2
        friction *= number(stream["length"]) / diameter
        mean = (first + second) / 2
        if law == "compressible":
            mean = (mean + 2 * self.density((start[0] + end[0]) / 2, (start[1] + end[1]) / 2)) / 3
            drop = (friction + flux**2 * ca.log(first / second)) / mean
        elif law == "steam_main":
            forward, backward = (
                start[0] * 3 / (first + 2 * second),
                end[0] * 3 / (second + 2 * first),
            )
            drop = 2 * friction * ca.if_else(flow > 0, forward, backward) / (start[0] + end[0])
        else:
            drop = friction / mean
        weight = mean * GRAVITY * (self.height(stream["to"]) - self.height(stream["from"]))
        return 100 * (start[0] - end[0]) - (drop + weight) / 1e3

    def arrival(self, stream, origin, node, inflow):
        """The flow that arrives, and its enthalpy after cooling towards air of 10 degC."""
        bare = number(stream["diameter"]) / 1e3
        clad = bare + 2 * number(self.spec["pipe_defaults"]["insulation"]) / 1e3
        resistance = math.log(clad / bare) / (2 * np.pi * 0.05) + 1 / (np.pi * clad * 11.6)
        state, flow = self.state(origin), ca.fmax(inflow, 1e-9)
        capacity = self.heat_capacity(*state)
        units = number(stream["length"]) / resistance / (flow * capacity)
        lost = capacity * (state[1] - 283.15) * (1 - ca.exp(-units))
        return flow, self.enthalpy(*state) - lost - GRAVITY * (
            self.height(node) - self.height(origin)
        )

    def sigmas_of(self, readings):
        """`readings` has a column per tag."""
        sigmas = np.zeros_like(readings)
        for column, tag in enumerate(self.tags):
            for part in np.atleast_1d(self.spec["instruments"][tag]["sigma"]):
                sigmas[:, column] += (
                    number(part) * (readings[:, column] / 100 if "%" in part else 1)
                ) ** 2
        return np.sqrt(sigmas)

    def solve(self, readings, sigmas, start):
        found = self.solver(
            x0=start, lam_g0=self.multipliers, p=np.r_[readings, sigmas], lbg=0, ubg=0
        )
        if not self.solver.stats()["success"]:
            raise ArithmeticError(self.solver.stats()["return_status"])
        self.multipliers = found["lam_g"]
        return found["x"].full().ravel()

    def estimate_sigmas(self, values, sigmas):
        jacobian, count = self.jacobian(values).sparse(), len(values)
        weights = sparse.diags(np.bincount(self.measured, sigmas**-2, count))
        factors = splu(sparse.bmat([[weights, jacobian.T], [jacobian, None]], "csc"))
        return np.sqrt(np.diag(factors.solve(np.eye(factors.shape[0], count))))
