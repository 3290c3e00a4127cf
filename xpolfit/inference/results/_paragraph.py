"""A draft of a paper's method, from what a result has recorded."""

import re

from xpolfit.estimation import data_sentences, finished, listed
from xpolfit.inference.results._records import FitRecord, PosteriorRecord, Record

_STATISTICS = {
    "unbinned": "the unbinned Poisson likelihood of the events' energies and angles (Marshall 2021)",
    "weighted": "the unbinned likelihood of the weighted events (after Marshall 2021)",
    "cstat": "the Poisson likelihood of binned counts (Cash 1979)",
    "wstat": "the Poisson likelihood of binned counts with a Poisson background (W statistic; Cash 1979)",
    "pgstat": "the Poisson likelihood of binned counts with a Gaussian background (pgstat)",
    "chi2": "χ²",
}
_ABSORBERS = {"tbabs": "Wilms et al. 2000", "ztbabs": "Wilms et al. 2000", "wabs": "Morrison & McCammon 1983"}


def prior_groups(record: PosteriorRecord) -> dict[str, list[str]]:
    """The parameters that have each prior."""
    grouped: dict[str, dict[str, None]] = {}
    for name, text in record.priors.items():
        kind = "uniform within the limits" if text.startswith("uniform,") else text.partition(", -1 to")[0]
        grouped.setdefault(kind, {})["background" if name.startswith("background.") else name] = None
    return {kind: list(names) for kind, names in grouped.items()}


def _model(record: Record) -> list[str]:
    model, kinds = record.model, {each.component_kind for each in record.parameters.values()}
    sentences = [f"The model was {model['expression']}."]
    works = [work for kind, work in _ABSORBERS.items() if kind in kinds]
    if kinds & {"phabs", "pcfabs"}:
        works.append("Verner et al. 1996" if model["xsect"] == "vern" else f"Xspec's table {model['xsect']}")
    if works:
        works = [re.sub(r" (\d{4})$", r" (\1)", work) for work in works]
        abundances = f" and the abundance table {model['abund']}" * bool(
            kinds & {"tbabs", "ztbabs", "phabs", "pcfabs"}
        )
        sentences.append(f"Absorption used the cross-sections of {listed(works)}{abundances}.")
    for name, variations in model.get("vary", {}).items():
        for each in variations:
            form = {"time": "a polynomial in time", "phase": "a Fourier series in pulse phase"}.get(
                each["by"]
            )
            rule = f"{form} of order {each['order']}" if form else f"the function {each['name']}"
            sentences.append(f"The parameter {name} followed {rule}.")
    if "epoch" in model:
        sentences.append(f"Time was counted from MJD {model['epoch']:.5f}.")
    if any("field" in each["selection"] for each in record.data):
        sentences.append("Each source's shape on the sky was convolved with the PSF.")
    if any(name.startswith("background.") for name in record.parameters):
        sentences.append("The background was fitted with the source, as a smooth spectrum for each detector.")
    return sentences


def _fit(record: FitRecord, statistic: str) -> list[str]:
    tool = f"xpolfit {record.versions['xpolfit']}"
    if not record.fitted:
        return [f"With {tool} we evaluated {statistic} at the model's values, with no fit."]
    minimiser = f"MINUIT (James & Roos 1975) through iminuit {record.versions.get('iminuit', '')}".strip()
    errors = "Errors come from the covariance at the best fit"
    if any(each.interval for each in record.parameters.values()):
        errors += ", and asymmetric intervals from the profile likelihood"
    return [f"We fitted the data with {tool}, using {statistic} and {minimiser}.", f"{errors}."]


def _sampling(record: PosteriorRecord, statistic: str) -> list[str]:
    chain, versions = record.chain, record.versions
    priors = "; ".join(f"{kind} for {listed(names)}" for kind, names in prior_groups(record).items())
    return [
        f"We sampled the posterior with xpolfit {versions['xpolfit']} and emcee {versions.get('emcee', '')} "
        f"(Foreman-Mackey et al. 2013), using {statistic}.",
        f"The priors were {priors}.",
        f"Each of {chain.walkers} walkers took {chain.steps} steps, less a burn-in of {chain.burn}, for "
        f"{chain.effective_samples:.0f} effective samples. We quote medians.",
    ]


def _significance(record: Record) -> list[str]:
    if test := record.polarization_test:
        return [
            "The significance of the changing polarization comes from a likelihood-ratio test against none "
            f"({test.method})."
        ]
    if record.polarization.q_error > 0:
        return [
            "The significance of a polarization is that of its distance from zero in the plane of q and u."
        ]
    return []


def paragraph(record: FitRecord | PosteriorRecord, latex: bool) -> str:
    statistic = listed(_STATISTICS.get(term.name, term.name) for term in record.statistic.terms)
    how = _fit(record, statistic) if isinstance(record, FitRecord) else _sampling(record, statistic)
    sentences = [*data_sentences(record.data), *_model(record), *how, *_significance(record)]
    if record.agreement and record.agreement.poor:
        sentences.append("THE MODEL DOES NOT DESCRIBE THE DATA.")
    return finished(sentences if record.converged else [*sentences, record.message], latex)
