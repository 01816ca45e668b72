"""Finds faulty flow meters, and reconciles steam, gas and district-heating networks.

The names here and in `steamspec.plugin` are the public API. Every other module is private.
"""

from typing import TYPE_CHECKING

from steamspec.lazy import exporter

if TYPE_CHECKING:
    from steamspec.drafting.composing import Drafted as Drafted
    from steamspec.errors import DataError as DataError
    from steamspec.errors import Diagnostic as Diagnostic
    from steamspec.errors import InputError as InputError
    from steamspec.errors import ModelError as ModelError
    from steamspec.errors import PluginError as PluginError
    from steamspec.errors import SpecError as SpecError
    from steamspec.exporting.tables import Exported as Exported
    from steamspec.importing.draft import Imported as Imported
    from steamspec.jobs.alerting import send_test_alert as send_test_alert
    from steamspec.jobs.demonstrating import demo as demo
    from steamspec.jobs.drafting import draft_spec as draft_spec
    from steamspec.jobs.drawing import Drawn as Drawn
    from steamspec.jobs.drawing import draw as draw
    from steamspec.jobs.explaining import Explanation as Explanation
    from steamspec.jobs.explaining import explain as explain
    from steamspec.jobs.exporting import export_network as export_network
    from steamspec.jobs.importing import import_network as import_network
    from steamspec.jobs.reconciling import Reconciled as Reconciled
    from steamspec.jobs.reconciling import Reconciler as Reconciler
    from steamspec.jobs.running import fit as fit
    from steamspec.jobs.running import run as run
    from steamspec.jobs.serving import serve as serve
    from steamspec.jobs.simulating import simulate as simulate
    from steamspec.jobs.starting import init as init
    from steamspec.jobs.synthesizing import Fault as Fault
    from steamspec.jobs.synthesizing import Imperfections as Imperfections
    from steamspec.jobs.synthesizing import Synthetic as Synthetic
    from steamspec.jobs.synthesizing import synthesize as synthesize
    from steamspec.jobs.validating import validate as validate
    from steamspec.jobs.watching import watch as watch
    from steamspec.pipeline.model import Model as Model
    from steamspec.registry import PluginInfo as PluginInfo
    from steamspec.registry import plugins as plugins
    from steamspec.results.result import Result as Result
    from steamspec.results.result import read_results as read_results
    from steamspec.spec.loading import load as load
    from steamspec.spec.models import Spec as Spec
    from steamspec.spec.schema import schema as schema
    from steamspec.version import __version__ as __version__
else:
    # Loaded on first use, so that `validate` does not wait for the numerical libraries.
    __all__, __getattr__ = exporter(
        __name__,
        {
            "drafting.composing": "Drafted",
            "errors": "DataError Diagnostic InputError ModelError PluginError SpecError",
            "exporting.tables": "Exported",
            "importing.draft": "Imported",
            "jobs.alerting": "send_test_alert",
            "jobs.demonstrating": "demo",
            "jobs.drafting": "draft_spec",
            "jobs.drawing": "Drawn draw",
            "jobs.explaining": "Explanation explain",
            "jobs.exporting": "export_network",
            "jobs.importing": "import_network",
            "jobs.reconciling": "Reconciled Reconciler",
            "jobs.running": "fit run",
            "jobs.serving": "serve",
            "jobs.simulating": "simulate",
            "jobs.starting": "init",
            "jobs.synthesizing": "Fault Imperfections Synthetic synthesize",
            "jobs.validating": "validate",
            "jobs.watching": "watch",
            "pipeline.model": "Model",
            "registry": "PluginInfo plugins",
            "results.result": "Result read_results",
            "spec.loading": "load",
            "spec.models": "Spec",
            "spec.schema": "schema",
            "version": "__version__",
        },
    )
