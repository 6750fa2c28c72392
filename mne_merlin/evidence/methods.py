"""A methods paragraph for a paper."""

from typing import TYPE_CHECKING

from .links import SHARE_BOUNDS

if TYPE_CHECKING:
    from .record import Evidence


def paragraph(evidence: "Evidence") -> str:
    """Describe what was done, from the evidence's own record."""
    result, tests = evidence.result, evidence.params
    fit = result.params
    cause = "supplied as one value per trial"
    if "cause_fmin" in fit:
        cause = (
            "the log-bandpower of a given spatial filter at {cause_fmin:g}-{cause_fmax:g} Hz, from "
            "{cause_tmin:.3g} to {cause_tmax:.3g} s"
        ).format(**fit)
    sentences = [
        "We searched for an effect of the cause with MERLiN (Weichwald et al., "
        f"2016), as implemented in mne-merlin {tests['version']} ({fit['method']} "
        f"method, objective {fit['objective']}), in {len(result.stim)} trials of "
        f"{len(result.ch_names)} channels.",
        f"The cause was {cause}.",
        "The effect was the log-bandpower of the recovered filter at {fmin:g}-{fmax:g} Hz, from "
        "{tmin:.3g} to {tmax:.3g} s.".format(**fit),
    ]
    if tests["n_folds"] < 2:
        return " ".join([*sentences, "The trials were too few for a held-out test."])
    removed = ["its mean"] + ["a linear trend"] * tests["drift"] + ["run means"] * tests["runs"]
    removed += [f"{fit['n_covariates']} covariate(s)"] * bool(fit["n_covariates"])
    within = " within blocks" if tests["blocks"] else " within runs" if tests["runs"] else ""
    order = "consecutive" if tests["drift"] else "random"
    curve = fit["objective"] not in ("bp", "bp+")
    sentences += [
        f"The trials were cut into {tests['n_folds']} {order} "
        f"folds{' of whole runs' * tests['runs']}. Each fold after the first tested a filter"
        f"{' and a kernel regression curve' * curve} fitted on the earlier folds alone, after "
        f"removal of {' and '.join(removed)}; the folds were combined by Stouffer's method.",
        f"The stimulus's effects on the cause (all trials) and on the effect were tested by "
        f"{tests['n_permutations']} permutations{within}, and the dependence of the effect on the "
        "cause, given the stimulus, by a t-test.",
        "Screening-off was tested as equivalence: two one-sided tests that the mediated share lay "
        f"between {SHARE_BOUNDS[0]:g} and {SHARE_BOUNDS[1]:g}"
        + (", corrected for the cause's split-half reliability." if "cause_fmin" in fit else "."),
        f"The chain counted as supported if all four tests passed at alpha = {tests['alpha']:g}"
        + f" (Bonferroni-corrected for {tests['n_effects']} effects)" * (tests["n_effects"] > 1)
        + ", with no sign of a direct path or of leakage from the cause.",
    ]
    if tests["n_bootstrap"]:
        sentences.append(
            f"The pattern's uncertainty came from {tests['n_bootstrap']} bootstrap refits."
        )
    return " ".join(sentences)
