"""The check that follows every fit: the residuals along every axis, with one budget of false alarms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from xpolfit._findings import Finding
from xpolfit._types import Array
from xpolfit.inference.checks._agreement import Agreement, largest_residual
from xpolfit.inference.checks._axis_searches import CHI2_SHARE, search_axes
from xpolfit.inference.checks._axis_sums import sums_along_axes
from xpolfit.inference.checks._misfit_findings import is_mere_variability, misfit_findings
from xpolfit.inference.checks._misfit_kinds import FALSE_CHANGE, FALSE_CHANGES, POOR_FIT
from xpolfit.inference.checks._patterns import log_chi2_chance
from xpolfit.inference.checks._pulse_drift import pulse_tests
from xpolfit.likelihood import JointStatistic

# The share of true models that may get a finding. With the 0.1% of a field's radial profile it is under 2%.
FALSE_ALARM = 0.018


@dataclass(frozen=True)
class ResidualCheck:
    """What the residuals say. There is no `agreement` if the model gives no finite ones."""

    agreement: Agreement | None = None
    findings: list[Finding] = field(default_factory=list)


def check_residuals(statistic: JointStatistic, values: Array, fitted_parameters: int) -> ResidualCheck:
    """Check the model at these (slots,) values, of which so many were fitted."""
    with np.errstate(all="ignore"):
        fitted = list(statistic.expected(values[None]))
        rows = []
        for term, expected in fitted:
            rows += term.residuals(expected)
        pulls = np.concatenate([row.pulls for row in rows])
        if not np.isfinite(pulls).all():
            return ResidualCheck()
        profiles = statistic.profiles(values, fitted)
        all_sums = sums_along_axes(profiles)
        tests = search_axes(all_sums, pulse_tests(statistic))
    chi2 = float(pulls @ pulls)
    dof = len(pulls) - fitted_parameters
    log_chance_of_chi2 = log_chi2_chance(chi2, dof) - math.log(CHI2_SHARE)

    failed = [test for test in tests if test.log_chance < math.log(FALSE_ALARM)]
    findings = misfit_findings(statistic, profiles, failed)

    # χ² is summed by data set, so it feels a flux that varies only if the data are split.
    is_split = any(term.data.is_split for term in statistic.terms)
    explained = any(is_split or not is_mere_variability(statistic, test) for test in failed)
    if log_chance_of_chi2 < math.log(FALSE_ALARM) and not explained:
        message = (
            f"the model does not describe the data: χ² is {chi2:.0f} for {dof} degrees of freedom, with no "
            "pattern along any one axis, so the errors of every parameter may be too small"
        )
        findings.append(POOR_FIT(message, "look at the residuals with fit.plot()"))

    log_chances = [test.log_chance for test in tests if not is_mere_variability(statistic, test)]
    p_value = math.exp(min(0.0, log_chance_of_chi2, *log_chances))
    largest = largest_residual(all_sums[0])
    return ResidualCheck(Agreement(chi2, dof, largest.sigma, largest.place, p_value), findings)


def doubt_of_change(findings: Sequence[Finding]) -> Finding | None:
    """What a test of constancy must say, given the findings of its fit."""
    remedies = [finding.remedy for finding in findings if finding.kind in FALSE_CHANGES]
    if not remedies:
        return None
    message = "a change of the degree may be false, since the model lacks a change of the flux or background"
    return FALSE_CHANGE(message, "; ".join(dict.fromkeys(remedies)))
