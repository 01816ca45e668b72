"""What the summary says of a diagnosis, besides its verdicts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import listing

if TYPE_CHECKING:
    from steamspec.plugin import Mask
    from steamspec_plugins.methods.meter_bias.inference import Diagnosis

# Learnt noise is far from the stated sigma beyond this factor.
_FAR = 2.0


def notes(diagnosis: Diagnosis) -> list[str]:
    subjects, found = diagnosis.subjects, []
    is_checked = subjects.is_checked & subjects.is_instrument

    def names(are_named: Mask) -> str:
        return listing([subjects.names[subject] for subject in np.flatnonzero(are_named)])

    ratios = diagnosis.noise_sigmas / np.maximum(subjects.sigma, 1e-300)
    # Noise far below an `accuracy` is as it should be.
    is_quiet = (ratios < 1 / _FAR) & ~subjects.has_accuracy
    for is_far, sequel in (
        (is_checked & (ratios > _FAR), "The sigmas of the results follow the data."),
        (is_checked & is_quiet, "The rest of the stated sigma counts as calibration error."),
    ):
        if is_far.any():
            found.append(
                f"The noise of {names(is_far)} is about {np.median(ratios[is_far]):.2g} times the "
                f"sigma that the spec gives. {sequel}"
            )
    if diagnosis.posterior.has_loss:
        found.append(_loss(diagnosis))
    if (is_hiding := is_checked & (diagnosis.noise.at_zero[:, 0] > subjects.cutoff**2)).any():
        found.append(
            f"The balances show a flow at times when {names(is_hiding)} read zero: a meter that "
            "fails, or a one-way meter on a line that turns round."
        )
    if diagnosis.is_implausible:
        found.append(
            "The model does not fit this data: most instruments would have to be faulty. So none "
            "is accused, and the sigmas are widened. Check the spec's streams, tags and units."
        )
    elif (is_unfit := diagnosis.misfit.is_unfit).any():
        found.append(
            f"The model does not fit at {names(is_unfit)}: the balance scatters far more "
            "than its instruments explain, as with storage, a delay or a flow that the spec lacks. "
            "The sigmas there are widened, and no instrument is accused of a standing error on "
            "that evidence alone."
        )
    if diagnosis.posterior.is_at_limit:
        found.append("stopped at max_faults, so there may be more faults than named.")
    return found


def _loss(diagnosis: Diagnosis) -> str:
    subjects, posterior = diagnosis.subjects, diagnosis.posterior
    production, unit = diagnosis.means.production.mean(), subjects.network.units["flow"]
    weights = np.array(
        [
            (production if term.effect == "gain" else 1.0)
            * (subjects.is_junction[term.subject] and term.stands(subjects.samples))
            for term in posterior.terms
        ]
    )
    mean, sigma = weights @ posterior.mean, np.std(weights @ posterior.draws)
    return (
        f"{mean / unit.factor:.3g} {unit.text} (sigma {sigma / unit.factor:.2g}) leaves the "
        f"junctions unmetered all the time: {100 * mean / production:.1f} % of production. The "
        "losses table and the accounts say where."
    )
