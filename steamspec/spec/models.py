"""The spec's sections. Field docstrings feed the JSON Schema and the spec reference."""

from __future__ import annotations

import re
import zoneinfo
from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, ConfigDict, Field, PrivateAttr, ValidationInfo

from steamspec.errors import Diagnostic, Mistake, suggest
from steamspec.spec.account_options import AccountOptions
from steamspec.spec.alert_options import AlertOptions
from steamspec.spec.data_options import Counter, DataOptions
from steamspec.spec.document import Document
from steamspec.spec.fields import (
    NAME_SCHEMA,
    Amount,
    Flow,
    Fraction,
    InstrumentName,
    Length,
    Name,
    NodeName,
    Options,
    Pressure,
    Temperature,
    in_units_of,
    parsed_by,
    read_amount,
    read_name,
    read_reference,
)
from steamspec.spec.uncertainty import Uncertainty
from steamspec.spec.units import Unit, parse_unit

FORMAT_VERSION = 1
Law = Literal["mass", "momentum", "energy"]
SPEC_CHECK = "spec_check"
DEFAULT_CHAIN = (SPEC_CHECK, "screen", "meter_bias", "bayes", "reconcile")


def _format_version(value: Any) -> int:
    if str(value) != str(FORMAT_VERSION):
        raise Mistake(
            f"this release cannot read spec format {str(value)[:20]}",
            f"It reads format {FORMAT_VERSION}; a later format needs a later steamspec.",
        )
    return FORMAT_VERSION


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        mend = suggest(name, zoneinfo.available_timezones(), "time zones")
        if mend.startswith("Known"):
            mend = "Use an IANA name such as Europe/Berlin."
        raise Mistake(f'unknown time zone "{name}"', mend) from None
    return name


def _amount_or_instrument(family: str) -> Any:
    def read(value: Any, info: ValidationInfo) -> Amount | str:
        name = read_name(value)
        if name in (info.context or {}).get("instruments", ()) or not re.match(r"[-+.\d]", name):
            return read_reference(name, info, "instruments")
        return read_amount(value, family, "any" if family == "temperature" else "not negative")

    return parsed_by(read, NAME_SCHEMA)


def _unit_of(family: str) -> Any:
    return parsed_by(lambda value: parse_unit(read_name(value), family))


def _resistance(value: Any) -> Amount | str:
    return "unknown" if value == "unknown" else read_amount(value, "resistance", "not negative")


def _closed(value: Any, info: ValidationInfo) -> bool | str:
    name = read_name(value)
    if name not in (info.context or {}).get("instruments", ()):
        if name.lower() in ("true", "yes", "always"):
            return True
        if name.lower() in ("false", "no", "never"):
            return False
    return read_reference(name, info, "instruments")


def _day(value: Any) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise Mistake(f'"{value}" is not a day', "Write it like 2025-03-01.") from None


def _below_half(share: float) -> float:
    if share >= 0.5:
        raise Mistake(f"a share of {share} is impossible here", "Write it like 2 %, below 50 %.")
    return share


def _at_most_one(share: float) -> float:
    if share > 1:
        raise Mistake(f"a quality of {share} is impossible", "Write it like 0.97 or 97 %.")
    return share


class ReferenceConditions(Options):
    """The state to which a normal or standard volume refers."""

    temperature: Temperature
    pressure: Annotated[float, in_units_of("pressure", "positive")]
    """Absolute."""


class Site(Options):
    """Facts about the whole site."""

    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """Zone of time stamps that carry none, and of the results."""
    atmosphere: Annotated[Amount | str, _amount_or_instrument("pressure")] | None = None
    """Absolute air pressure, or the barometer's name. Gauge pressures need it."""
    ambient_temperature: Annotated[Amount | str, _amount_or_instrument("temperature")] | None = None
    """Air temperature, or an instrument's name. Heat losses need it."""
    ground_temperature: Annotated[Amount | str, _amount_or_instrument("temperature")] | None = None
    """Around the pipes that state a `heat_loss`, or an instrument's name. Else the air's."""
    wind_speed: Annotated[Amount | str, _amount_or_instrument("speed")] | None = None
    """Wind speed, or an instrument's name. Still air if left out."""
    pressure_basis: Literal["gauge", "absolute"] | None = None
    """What a bare `bar` means. Without it, write `barg` or `bara`."""
    normal_conditions: ReferenceConditions | None = None
    """Of `Nm3`. If left out: 0 degC and 101.325 kPa."""
    standard_conditions: ReferenceConditions | None = None
    """Of `Sm3` and `scf`. If left out: 101.325 kPa, and 15 degC for `Sm3`, 60 degF for `scf`."""
    unmetered_loss: Annotated[Fraction, AfterValidator(_below_half)] | None = None
    """The share of production that is expected to leave unmetered. `0 %` forbids such a loss.
    If left out: 1.5 % for steam, and 0.3 % for other fluids."""


class ResultUnits(Options):
    """Units of the results. One left out follows the first instrument of its kind."""

    flow: Annotated[Unit, _unit_of("flow")] | None = None
    pressure: Annotated[Unit, _unit_of("pressure")] | None = None
    temperature: Annotated[Unit, _unit_of("temperature")] | None = None
    resistance: Annotated[Unit, _unit_of("resistance")] | None = None
    enthalpy: Annotated[Unit, _unit_of("enthalpy")] | None = None
    power: Annotated[Unit, _unit_of("power")] | None = None
    energy: Annotated[Unit, _unit_of("energy")] | None = None


class PluginChoice(Options):
    """A plugin's name, or a mapping of `name` and its options."""

    model_config = ConfigDict(extra="allow")
    shorthand: ClassVar[str] = "name"

    name: Name


class Step(Options):
    """One step of the chain. The method's options stand beside `method`."""

    model_config = ConfigDict(extra="allow")
    shorthand: ClassVar[str] = "method"

    method: Name


class Place(Options):
    """Where the fluid has one state: a node, or a stream from outside or from equipment."""

    pressure: Pressure | None = None
    """A pressure that is known exactly."""
    temperature: Temperature | None = None
    """A temperature that is known exactly."""
    phase: Literal["liquid", "vapour"] | None = None
    """If left out, the phase follows from what feeds the place and from its readings."""
    quality: Annotated[Fraction, AfterValidator(_at_most_one)] | None = None
    """The vapour's share of the mass: 0 is boiling water, and 1 is dry saturated steam."""
    fluid: PluginChoice | None = None
    """Another fluid than the site's. It holds from here on downstream."""


class Node(Place):
    """A point of the network. A bare word gives its kind."""

    shorthand: ClassVar[str] = "kind"

    kind: Literal["junction", "source", "sink"] = "junction"
    """A junction is balanced; sources and sinks are boundaries."""
    elevation: Annotated[float, in_units_of("length")] = 0.0
    """Height above any common level."""
    volume: Annotated[float, in_units_of("volume", "positive")] | None = None
    """What a junction holds. Its `storage` then follows the change of its pressure."""
    coordinates: tuple[float, float] | None = None
    """East and north, such as `[583120, 5105340]`, for the map. In metres, or in degrees."""
    loss: Flow | None = None
    """Condensate and leakage that leave this junction unmetered."""
    loss_sigma: Flow | None = None
    """Standard deviation of `loss`. Half of the loss if left out."""
    description: Name | None = None


class PipeDefaults(Options):
    """Values for every pipe that does not state its own."""

    law: PluginChoice | None = None
    """The pipe-law plugin. If left out: `resistance` where one is given, else `darcy`."""
    roughness: Annotated[float, in_units_of("length", "not negative")] | None = None
    """Equivalent sand roughness of the wall."""
    fittings: Fraction | None = None
    """Bends and valves, as a share of the length that is added to it."""
    insulation: Annotated[float, in_units_of("length", "not negative")] | None = None
    """Thickness of the insulation. With it, the pipe's heat loss is calculated."""
    insulation_conductivity: Annotated[float, in_units_of("conductivity", "positive")] | None = None
    """Thermal conductivity of the insulation. If left out: 0.035 W/(m*K), with a warning."""
    extra_heat_loss: Fraction | None = None
    """Heat lost at supports and valves, as a share of the insulated pipe's loss."""
    heat_loss: Annotated[float, in_units_of("conductivity", "not negative")] | None = None
    """Heat lost per metre and kelvin over the ground, in place of `insulation`: `0.3 W/(m*K)`."""
    adiabatic: bool | None = None
    """The stream loses no heat, as a short pipe or a throttling valve."""
    line_pack: bool | None = None
    """The pipe holds gas or steam: half of its volume counts at each end."""
    transport_delay: bool | None = None
    """A temperature travels with the water, and takes its time to arrive."""


def _end(value: Any, info: ValidationInfo) -> str:
    """A node, a unit, or a unit's port."""
    name, names = read_name(value), info.context or {}
    units = names.get("equipment", ())
    if name in units or name.rpartition(".")[0] in units:
        return name
    if units and name not in names.get("nodes", [name]):
        known = [*names["nodes"], *units]
        raise Mistake(f'there is no node or unit "{name}"', suggest(name, known, "nodes and units"))
    return read_reference(name, info, "nodes")


def _meter_place(value: Any, info: ValidationInfo) -> str:
    is_on_unit = value in ("inlet", "outlet") and (info.context or {}).get("equipment")
    return str(value) if is_on_unit else read_reference(value, info, "nodes")


_End = Annotated[str, parsed_by(_end, NAME_SCHEMA)]


class UnitChoice(Options):
    """A unit of equipment. Its options, and the values of its variables, stand beside `type`."""

    model_config = ConfigDict(extra="allow")
    shorthand: ClassVar[str] = "type"

    type: Name
    start: NodeName | None = Field(None, alias="from")
    """For a unit with one inlet: the node that feeds it. It then has `<name>.flow`."""
    end: NodeName | None = Field(None, alias="to")
    """The node that it delivers to, at that node's pressure. It then has `outlet_temperature`."""
    description: Name | None = None


class Stream(Place, PipeDefaults):
    """A flow from one node to another. An end left out is outside the network."""

    start: _End | None = Field(None, alias="from")
    """The node, the unit or the `<unit>.<port>` that a positive flow leaves."""
    end: _End | None = Field(None, alias="to")
    """The same, for what a positive flow enters."""
    min: Flow | None = None
    """Lower bound of the estimate."""
    max: Flow | None = None
    """Upper bound of the estimate."""
    flow: Flow | None = None
    """A flow that is known exactly, such as a demand to simulate."""
    closed: Annotated[bool | str, parsed_by(_closed, NAME_SCHEMA)] = False
    """`true`, or an instrument that reads 0 while the stream is open and 1 while it is shut."""
    open: InstrumentName | None = None
    """The reverse of `closed`: an instrument that reads 0 while the stream is shut."""
    length: Length | None = None
    diameter: Length | None = None
    """Inner diameter."""
    outer_diameter: Length | None = None
    """Diameter under the insulation. The inner diameter if left out."""
    loss_coefficient: Annotated[float, Field(ge=0)] = 0.0
    """Sum of the local loss coefficients, in velocity heads."""
    resistance: Annotated[Amount | str, parsed_by(_resistance)] | None = None
    """K of a drop K·ṁ²/ρ (`1/m4`), S of a head loss S·Q² (`h2/m5`), or `unknown`."""
    pressure_drop: Pressure | None = None
    """A known drop from `from` to `to`. `0 bar` ties the ends. Without it or a pipe law, the drop
    is free, as across a valve."""
    enthalpy: Annotated[float, in_units_of("enthalpy")] | None = None
    """What the stream delivers, where no node gives it: spray water, for example."""
    description: Name | None = None

    @property
    def has_geometry(self) -> bool:
        return self.length is not None and self.diameter is not None


_AnyAmount = Annotated[Amount, parsed_by(lambda value: read_amount(value, None))]


class Instrument(Options):
    """One signal of the historian. Its key is the tag, unless `tag` gives another."""

    measures: Name | None = None
    """`<stream>.flow`, or the `.pressure`, `.temperature`, `.enthalpy` or `.quality` of a node or
    of a stream with a state of its own; a variable of a unit; or a linear total. If left out,
    the instrument is only monitored."""
    unit: Name | None = None
    """Unit of the readings. An instrument that is only monitored may have any, or none."""
    tag: Name | None = None
    """The name in the data."""
    sigma: Uncertainty | None = None
    """Scatter, as one standard deviation: `0.5 t/h`, `1 %`, `0.2 % of span`, a list of them, or
    `estimate`."""
    accuracy: Uncertainty | None = None
    """A data sheet's limit of error, written likewise or as `EN 1434 class 2`. It counts as 1.96
    standard deviations."""
    calibrated: tuple[Annotated[date, parsed_by(_day)], ...] = ()
    """The days on which it was serviced, such as `[2025-03-01]`. Its error may jump there."""
    range: tuple[_AnyAmount, _AnyAmount] | None = None
    """Lowest and highest reading that the instrument can give."""
    at: Annotated[str, parsed_by(_meter_place, NAME_SCHEMA)] | None = None
    """The node whose pressure and temperature hold at a flow meter. Upstream if left out. On a
    unit: `inlet` or `outlet`."""
    derived_from: tuple[InstrumentName, ...] = ()
    """The instruments from which this reading was calculated, as a heat meter's is. It counts only
    where one of them has no reading."""
    stored_on_change: bool = False
    """The historian stores a value only when it changes, so a flat line is no fault."""
    counter: Counter | None = None
    """Given when the data holds a running total instead of the flow."""
    description: Name | None = None


class Correlation(Options):
    """Two instruments whose errors go together."""

    between: tuple[InstrumentName, InstrumentName]
    coefficient: Annotated[float, Field(gt=-1, lt=1)]


class Spec(Options):
    """A site: its network, its instruments, and the chain of methods to run."""

    steamspec: Annotated[int, parsed_by(_format_version, {"const": FORMAT_VERSION})]
    """Format version."""
    name: Name = "Unnamed site"
    description: Name | None = None
    fluid: PluginChoice = Field(default_factory=lambda: PluginChoice(name="steam"))
    """A fluid plugin. `steam` if left out."""
    balances: tuple[Law, ...] = ("mass",)
    """The laws that bind."""
    site: Site = Field(default_factory=Site)
    units: ResultUnits = Field(default_factory=ResultUnits)
    data: DataOptions = Field(default_factory=DataOptions)
    accounts: AccountOptions = Field(default_factory=AccountOptions)
    alerts: AlertOptions | None = None
    """Whom `watch` tells when a finding opens or ends, or the source goes silent."""
    pipe_defaults: PipeDefaults = Field(default_factory=PipeDefaults)
    nodes: dict[Name, Node] = {}
    equipment: dict[Name, UnitChoice] = {}
    streams: dict[Name, Stream] = {}
    instruments: dict[Name, Instrument] = {}
    equations: tuple[Name, ...] = ()
    """Extra linear balances, such as `a.flow + b.flow = 0.6 * c.flow`."""
    totals: dict[Name, Name] = {}
    """Derived values, such as `a.flow - b.flow` or `tg.power / a.flow`, with their sigmas."""
    correlations: tuple[Correlation, ...] = ()
    chain: tuple[Step, ...] = Field(
        default_factory=lambda: tuple(Step(method=name) for name in DEFAULT_CHAIN)
    )
    """The methods to run, in order. If left out: spec_check, screen, meter_bias, bayes, reconcile.
    With equipment under energy balances, performance comes before meter_bias."""

    _document: Document = PrivateAttr(default_factory=Document)
    _units: dict[str, Any] = PrivateAttr(default_factory=dict)

    def model_post_init(self, context: Any) -> None:
        if "chain" not in self.model_fields_set and self.equipment and "energy" in self.balances:
            at = DEFAULT_CHAIN.index("meter_bias")
            vars(self)["chain"] = (*self.chain[:at], Step(method="performance"), *self.chain[at:])


def document_of(spec: Spec) -> Document:
    """The file that a spec was read from, with its warnings."""
    return spec._document


def diagnostic_at(spec: Spec, key: tuple[str | int, ...], cause: str, mend: str = "") -> Diagnostic:
    """A problem at the place in the spec's text to which these keys lead."""
    document = document_of(spec)
    return document.diagnostic(document.locate(key), cause, mend)


def attach_document(spec: Spec, document: Document) -> None:
    spec._document = document


def units_of(spec: Spec) -> dict[str, Any]:
    """The units of a spec whose equipment is expanded into junctions and streams."""
    return spec._units


def attach_units(spec: Spec, units: dict[str, Any]) -> Spec:
    spec._units = units
    return spec


def pipe_setting(spec: Spec, stream: Stream, key: str) -> Any:
    """A stream's own value of a `pipe_defaults` key, or the default if the stream is a pipe."""
    own = getattr(stream, key)
    is_pipe = stream.has_geometry or (key == "adiabatic" and stream.resistance is not None)
    return getattr(spec.pipe_defaults, key) if own is None and is_pipe else own


def heat_law_of(spec: Spec, stream: Stream) -> str | None:
    """`adiabatic`, `insulation` or `heat_loss`: the key that says how a stream loses heat.

    A stream's own key comes before any in `pipe_defaults`.
    """
    if not (stream.start and stream.end):
        return None
    if stream.adiabatic:
        return "adiabatic"
    for entry in (stream, spec.pipe_defaults) if stream.has_geometry else (stream,):
        for key in ("heat_loss", "insulation"):
            if getattr(entry, key) is not None:
                return key
    return "adiabatic" if pipe_setting(spec, stream, "adiabatic") else None


def law_of(spec: Spec, stream: Stream) -> PluginChoice | None:
    """The pressure law that a stream obeys, if any."""
    if stream.resistance is not None:
        return stream.law or PluginChoice(name="resistance")
    if stream.has_geometry:
        return pipe_setting(spec, stream, "law") or PluginChoice(name="darcy")
    return None
