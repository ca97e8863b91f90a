"""Every family written again with SciPy's distributions, sharing no code with the package."""

from functools import partial

import numpy as np
from burr import BurrFitter
from scipy import special, stats

import lifelines_iwl as package


class Mixture:
    """The IWL, as two inverse gamma laws."""

    def __init__(self, phi, lam):
        self.phi, self.lam = phi, lam

    def _log_mix(self, method, t):
        phi, lam, part = self.phi, self.lam, getattr(stats.invgamma, method)
        both = np.log(lam) + part(t, phi, scale=lam), np.log(phi) + part(t, phi + 1, scale=lam)
        return np.logaddexp(*both) - np.logaddexp(np.log(phi), np.log(lam))

    def logpdf(self, t):
        return self._log_mix("logpdf", t)

    def logsf(self, t):
        return self._log_mix("logsf", t)

    def logcdf(self, t):
        return self._log_mix("logcdf", t)

    def pdf(self, t):
        return np.exp(self.logpdf(t))

    def sf(self, t):
        return np.exp(self.logsf(t))

    def cdf(self, t):
        return np.exp(self.logcdf(t))

    def isf(self, share):
        low, high = np.full(np.broadcast(share, self.phi, self.lam).shape, -60.0), 200.0
        for _ in range(56):
            middle = (low + high) / 2
            early = self.sf(np.exp(middle)) > share
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.exp(high)

    def mean(self):
        phi, lam = self.phi, self.lam
        return (lam * stats.invgamma.mean(phi, scale=lam) + phi * stats.invgamma.mean(phi + 1, scale=lam)) / (phi + lam)


class Law:
    """A SciPy distribution with its arguments. Freezing one takes a hundred times longer."""

    def __init__(self, distribution, *shapes, **placement):
        self.distribution, self.shapes, self.placement = distribution, shapes, placement

    def __getattr__(self, name):
        return lambda *t: getattr(self.distribution, name)(*t, *self.shapes, **self.placement)


# Each takes the fitter's parameters, in their order.
LAWS = {
    package.InverseWeightedLindleyFitter: Mixture,
    package.InverseLindleyFitter: lambda lam: Mixture(1, lam),
    package.GammaFitter: lambda shape, scale: Law(stats.gamma, shape, scale=scale),
    package.InverseGammaFitter: lambda shape, scale: Law(stats.invgamma, shape, scale=scale),
    package.InverseWeibullFitter: lambda shape, scale: Law(stats.invweibull, shape, scale=scale),
    package.LogisticFitter: lambda loc, scale: Law(stats.logistic, loc=loc, scale=scale),
    package.ExactWeibullFitter: lambda lam, rho: Law(stats.weibull_min, rho, scale=lam),
    package.ExactLogNormalFitter: lambda mu, sigma: Law(stats.lognorm, sigma, scale=np.exp(mu)),
    package.ExactLogLogisticFitter: lambda alpha, beta: Law(stats.burr12, beta, 1, scale=alpha),
    package.ExactExponentialFitter: lambda lam: Law(stats.expon, scale=lam),
}


class Cured:
    def __init__(self, share, law):
        self.share, self.law = share, law

    def logpdf(self, t):
        return np.log1p(-self.share) + self.law.logpdf(t)

    def logcdf(self, t):
        return np.where(np.isinf(t), 0, np.log1p(-self.share) + self.law.logcdf(t))

    def logsf(self, t):
        return np.where(np.isinf(t), -np.inf, np.log1p(-(1 - self.share) * self.law.cdf(t)))

    def isf(self, share):
        rest = (share - self.share) / (1 - self.share)
        return np.where(rest > 0, self.law.isf(np.maximum(rest, 1e-300)), np.inf)

    def __getattr__(self, name):
        if name not in ("pdf", "sf", "cdf"):
            raise AttributeError(name)
        return lambda t: np.exp(getattr(self, f"log{name}")(t))


class ByHazard(Cured):
    """A law from its log-hazard and cumulative hazard. For a likelihood, nobody outlives inf."""

    def __init__(self, log_hazard, cumulative):
        self.log_hazard, self.cumulative = log_hazard, cumulative

    def logpdf(self, t):
        return self.log_hazard(t) + self.logsf(t)

    def logcdf(self, t):
        return np.log(-np.expm1(self.logsf(t)))

    @np.errstate(all="ignore")
    def logsf(self, t):
        return np.where(np.isinf(t), -np.inf, np.where(t > 0, -self.cumulative(t), 0))

    def isf(self, share):
        low, high = np.full(np.broadcast(share, self.sf(1.0)).shape, -60.0), 60.0
        for _ in range(58):
            middle = (low + high) / 2
            early = self.sf(np.exp(middle)) > share
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(high < 60, np.exp(high), np.inf)


def gompertz(shape, rate):
    return ByHazard(lambda t: np.log(rate) + shape * t, lambda t: rate * t * special.exprel(shape * t))


def generalised_gamma(mu, ln_sigma, skew):
    def x(t):
        return np.exp(skew * (np.log(t) - mu) / np.exp(ln_sigma)) / skew**2

    def cumulative(t):
        return -np.where(skew > 0, stats.gamma.logsf(x(t), skew**-2.0), stats.gamma.logcdf(x(t), skew**-2.0))

    def log_hazard(t):
        return stats.gamma.logpdf(x(t), skew**-2.0) + np.log(np.abs(skew) * x(t) / t) - ln_sigma + cumulative(t)

    return ByHazard(log_hazard, cumulative)


def spline(knots, *phi, standard=None):
    first, *inner, last = np.log(knots)

    def term(y, knot, power):
        share = (last - knot) / (last - first)
        return sum(
            weight * np.maximum(y - at, 0) ** power for weight, at in ((1, knot), (-share, first), (share - 1, last))
        )

    def curve(y, power):
        return sum(coefficient * term(y, knot, power) for coefficient, knot in zip(phi[2:], inner, strict=True))

    def log_cumulative(t):
        return phi[0] + phi[1] * np.log(t) + curve(np.log(t), 3)

    def log_stretch(t):
        return np.log((phi[1] + 3 * curve(np.log(t), 2)) / t)

    if standard is None:
        return ByHazard(lambda t: log_cumulative(t) + log_stretch(t), lambda t: np.exp(log_cumulative(t)))
    z = log_cumulative
    return ByHazard(
        lambda t: standard.logpdf(z(t)) - standard.logsf(z(t)) + log_stretch(t), lambda t: -standard.logsf(z(t))
    )


def cured(base):
    return lambda share, *others: Cured(share, LAWS[base](*others))


KNOTS = [0.8, 1.2, 1.7, 2.5]
# Those with more parameters, or another form: each law, and a point of its family's coordinates.
RICHER = {
    BurrFitter: (lambda c, scale, k: Law(stats.burr12, c, k, scale=scale), [0.9, 0.6, 0.3]),
    package.GompertzFitter: (gompertz, [0.4, -1]),
    package.ExactGeneralizedGammaFitter: (generalised_gamma, [0.9, 0.6, -0.6]),
    partial(package.ExactSplineFitter, KNOTS): (partial(spline, KNOTS), [2, -1.2, 0.15, -0.1]),
    **{
        partial(package.ExactSplineFitter, KNOTS, scale=scale): (
            partial(spline, KNOTS, standard=law),
            [2, -1.2, 0.15, -0.1],
        )
        for scale, law in {"odds": stats.logistic, "normal": stats.norm}.items()
    },
    partial(package.ExactMixtureCureFitter, package.InverseWeightedLindleyFitter): (
        cured(package.InverseWeightedLindleyFitter),
        [1.3, 1.5, -0.8],
    ),
    partial(package.ExactMixtureCureFitter, package.ExactWeibullFitter): (
        cured(package.ExactWeibullFitter),
        [0.9, 0.6, -0.8],
    ),
}
LOCATIONS = ("mu_", "loc_")


def law_at(fitter, links):
    """Return a fitter class's law, from a dict of its parameters' logs, or for a location its value."""
    names = fitter._fitted_parameter_names
    return LAWS[fitter](*(links[name] if name in LOCATIONS else np.exp(links[name]) for name in names))


@np.errstate(all="ignore")
def row_terms(law, rows):
    """Return each row's unweighted log-likelihood. 0 is an open end, even for the logistic."""
    lower, upper, entry = rows[:3]
    start, event = np.maximum(lower, entry), lower == upper
    terms = law.logpdf(lower) if event.any() else 0
    if not event.all():
        alive = np.where(start > 0, law.logsf(start), 0)
        if (np.isfinite(upper) & ~event).any():
            dead, early = law.logcdf(upper), np.where(start > 0, law.logcdf(start), -np.inf)
            by_sf, by_cdf = alive + np.log(-np.expm1(law.logsf(upper) - alive)), dead + np.log(-np.expm1(early - dead))
            alive = np.where(alive < dead, by_sf, by_cdf)
        terms = np.where(event, terms, alive)
    return terms - np.where(entry > 0, law.logsf(entry), 0) if entry.any() else terms


def log_likelihood(law, rows):
    return row_terms(law, rows) @ rows[3]
