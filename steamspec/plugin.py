"""All that a plugin may use of the kernel. See docs/plugins.md."""

from typing import TYPE_CHECKING

from steamspec.lazy import exporter

if TYPE_CHECKING:
    from steamspec.arrays import Floats as Floats
    from steamspec.arrays import Indices as Indices
    from steamspec.arrays import Mask as Mask
    from steamspec.compiled import compiled as compiled
    from steamspec.errors import ConnectorError as ConnectorError
    from steamspec.errors import DataError as DataError
    from steamspec.errors import Diagnostic as Diagnostic
    from steamspec.errors import InputError as InputError
    from steamspec.errors import LoginError as LoginError
    from steamspec.errors import Mistake as Mistake
    from steamspec.errors import listing as listing
    from steamspec.errors import missing_extra as missing_extra
    from steamspec.errors import suggest as suggest
    from steamspec.estimation.estimate import Estimate as Estimate
    from steamspec.estimation.estimate import Scenarios as Scenarios
    from steamspec.estimation.precision import monte_carlo_variances as monte_carlo_variances
    from steamspec.estimation.precision import temperature_sensitivity as temperature_sensitivity
    from steamspec.estimation.problem import Problem as Problem
    from steamspec.estimation.reduction import Balance as Balance
    from steamspec.estimation.reduction import balance_coefficients as balance_coefficients
    from steamspec.estimation.reduction import measured_balances as measured_balances
    from steamspec.estimation.shared import shared_information as shared_information
    from steamspec.estimation.solution import Solution as Solution
    from steamspec.estimation.solution import Status as Status
    from steamspec.graphs import connected_groups as connected_groups
    from steamspec.network.network import Network as Network
    from steamspec.network.network import density_at as density_at
    from steamspec.network.network import known_at as known_at
    from steamspec.network.scales import Scale as Scale
    from steamspec.physics.equipment import Equipment as Equipment
    from steamspec.physics.fluid import Fluid as Fluid
    from steamspec.physics.fluid import FluidOptions as FluidOptions
    from steamspec.physics.fluid import FluidWithEntropy as FluidWithEntropy
    from steamspec.physics.fluid import Properties as Properties
    from steamspec.physics.fluid import Saturation as Saturation
    from steamspec.physics.fluid import TwoPhaseFluid as TwoPhaseFluid
    from steamspec.physics.pipe_law import GRAVITY as GRAVITY
    from steamspec.physics.pipe_law import PipeLaw as PipeLaw
    from steamspec.physics.pipe_law import Pipes as Pipes
    from steamspec.physics.substance import Substance as Substance
    from steamspec.physics.tables import FluidTable as FluidTable
    from steamspec.physics.tables import State as State
    from steamspec.pipeline.block import Block as Block
    from steamspec.pipeline.findings import Event as Event
    from steamspec.pipeline.findings import Findings as Findings
    from steamspec.pipeline.findings import SpecMistakeKind as SpecMistakeKind
    from steamspec.pipeline.flags import Flag as Flag
    from steamspec.pipeline.history import History as History
    from steamspec.pipeline.method import Method as Method
    from steamspec.readings.connector import Connector as Connector
    from steamspec.readings.connector import Records as Records
    from steamspec.readings.connector import Rows as Rows
    from steamspec.readings.connector import Series as Series
    from steamspec.readings.connector import TagConnector as TagConnector
    from steamspec.readings.headers import Tags as Tags
    from steamspec.readings.headers import usual_columns as usual_columns
    from steamspec.readings.table import Quality as Quality
    from steamspec.spec.blueprint import Builder as Builder
    from steamspec.spec.blueprint import Port as Port
    from steamspec.spec.editing import with_stream_values as with_stream_values
    from steamspec.spec.fields import Amount as Amount
    from steamspec.spec.fields import Density as Density
    from steamspec.spec.fields import Duration as Duration
    from steamspec.spec.fields import Flow as Flow
    from steamspec.spec.fields import Fraction as Fraction
    from steamspec.spec.fields import InstrumentName as InstrumentName
    from steamspec.spec.fields import Length as Length
    from steamspec.spec.fields import Name as Name
    from steamspec.spec.fields import NodeName as NodeName
    from steamspec.spec.fields import Options as Options
    from steamspec.spec.fields import Pressure as Pressure
    from steamspec.spec.fields import StreamName as StreamName
    from steamspec.spec.fields import Temperature as Temperature
    from steamspec.spec.fields import in_units_of as in_units_of
    from steamspec.spec.models import Spec as Spec
    from steamspec.spec.models import diagnostic_at as diagnostic_at
    from steamspec.spec.secrets import Secret as Secret
    from steamspec.spec.secrets import address_or_secret as address_or_secret
    from steamspec.spec.secrets import checked_url as checked_url
    from steamspec.spec.secrets import is_loopback as is_loopback
    from steamspec.spec.stated_values import HeatingValue as HeatingValue
    from steamspec.spec.units import Unit as Unit
    from steamspec.spec.units import parse_unit as parse_unit
else:
    # Loaded on first use, so that `validate` does not wait for the numerical libraries.
    __all__, __getattr__ = exporter(
        __name__,
        {
            "arrays": "Floats Indices Mask",
            "compiled": "compiled",
            "errors": "ConnectorError DataError Diagnostic InputError LoginError Mistake listing "
            "missing_extra suggest",
            "estimation.estimate": "Estimate Scenarios",
            "estimation.precision": "monte_carlo_variances temperature_sensitivity",
            "estimation.problem": "Problem",
            "estimation.reduction": "Balance balance_coefficients measured_balances",
            "estimation.shared": "shared_information",
            "estimation.solution": "Solution Status",
            "graphs": "connected_groups",
            "network.network": "Network density_at known_at",
            "network.scales": "Scale",
            "physics.fluid": "Fluid FluidOptions FluidWithEntropy Properties Saturation "
            "TwoPhaseFluid",
            "physics.pipe_law": "GRAVITY PipeLaw Pipes",
            "physics.equipment": "Equipment",
            "physics.substance": "Substance",
            "spec.blueprint": "Builder Port",
            "spec.stated_values": "HeatingValue",
            "physics.tables": "FluidTable State",
            "pipeline.block": "Block",
            "pipeline.findings": "Event Findings SpecMistakeKind",
            "pipeline.flags": "Flag",
            "pipeline.history": "History",
            "pipeline.method": "Method",
            "readings.connector": "Connector Records Rows Series TagConnector",
            "readings.headers": "Tags usual_columns",
            "readings.table": "Quality",
            "spec.editing": "with_stream_values",
            "spec.fields": "Amount Density Duration Flow Fraction InstrumentName Length Name "
            "NodeName Options Pressure StreamName Temperature in_units_of",
            "spec.models": "Spec diagnostic_at",
            "spec.secrets": "Secret address_or_secret checked_url is_loopback",
            "spec.units": "Unit parse_unit",
        },
    )
