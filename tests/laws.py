"""Every family written again with SciPy's distributions, sharing no code with the package."""

import numpy as np
from burr import BurrFitter
from scipy import stats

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
# Those with more parameters, or another form: each law, and a point of its family's coordinates.
RICHER = {
    BurrFitter: (lambda c, scale, k: Law(stats.burr12, c, k, scale=scale), [0.9, 0.6, 0.3]),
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
