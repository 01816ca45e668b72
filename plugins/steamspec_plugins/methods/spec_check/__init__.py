"""Weighs mistakes in the spec against faults of the meters.

A mistake predicts its error exactly: a reversed stream gives twice its flow, and kg/h for t/h a
factor of 1,000. A faulty meter could give an error of any size, and so predicts the one that is
seen only weakly. Each single edit of the spec therefore has the posterior odds

    P(edit) · p(imbalances | edited spec) / p(imbalances | spec)

in which both likelihoods allow for calibration errors, faulty meters, losses, leaks and scatter.

The flows are checked first, on the mass balances (`balances`, `likelihood`, `flows`), with the
edits of `scale_edits` and `wiring_edits`. What no edit explains may be a stream that the spec lacks
(`unlisted`). Then the pressures and the temperatures are checked under all the laws that bind
(`states`).

Source
------
Kass and Raftery, "Bayes factors", Journal of the American Statistical Association 90, 1995.
"""

from steamspec_plugins.methods.spec_check.method import SpecCheck

__all__ = ["SpecCheck"]
