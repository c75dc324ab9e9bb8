"""Linear mixed models by restricted maximum likelihood (REML), many side by side."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsapp.arrays import Floats, Integers
from bidsapp.stats import newton
from bidsapp.stats.designs import null_space
from bidsapp.stats.random_effects import Effects

# A variance ratio is searched as sinh(t)^2. That needs no bound at zero, and is a logarithmic
# scale for large ratios. The bound allows ratios up to ten million.
START, BOUND = 0.8, 9.0
FEWEST_RESIDUAL_DF = 2


@dataclass(frozen=True, eq=False)
class MixedFit:
    """REML estimates of many models; what is undetermined is NaN.

    `ratios` (fits, levels) are the random effects' variances over the residual variance.
    `coefficients` (4, fits, fixed effects) holds the four arguments of `wald_test`.
    """

    ratios: Floats
    coefficients: Floats

    def estimates(self, coefficient: int) -> dict[str, Floats]:
        """The `wald_test` of one fixed effect, by its index, in every fit: columns of (fits,)."""
        return wald_test(*self.coefficients[..., coefficient])


def wald_test(beta: Floats, se: Floats, kenward_roger_se: Floats, df: Floats) -> dict[str, Floats]:
    """Estimates with their two-sided t-tests and 95% intervals, both from `kenward_roger_se`.

    All four arguments and all columns of the result are (tests,). `se` is only passed on.
    """
    t = beta / kenward_roger_se
    reach = kenward_roger_se * special.stdtrit(df, 0.975)
    test = {"t": t, "df": df, "p": 2 * special.stdtr(df, -np.abs(t))}
    return {"beta": beta, "se": se, "beta_low": beta - reach, "beta_high": beta + reach, **test}


def fit_mixed(
    effects: Effects, design: Floats, own: Floats, *, small_sample: bool = True
) -> MixedFit:
    """Fit one mixed model by REML for each set of `own` columns (fits, rows, m).

    The last of them is the trait. The fixed effects are the shared `design` (rows, k) and then the
    other own columns. Rows with a NaN are left out of a fit. With `small_sample`, tests allow for
    the uncertainty of the variances: by Satterthwaite's degrees of freedom, and by a standard error
    widened after Kenward and Roger.
    """
    ratios = np.full((len(own), effects.levels), np.nan)
    coefficients = np.full((4, len(own), design.shape[1] + own.shape[2] - 1), np.nan)
    model = _Restricted(effects, design, own)
    if len(which := model.fittable()):
        start = np.full((len(which), effects.levels), START)
        best = newton.minimize(lambda some, t: model.deviance(which[some], t), start, BOUND)
        ratios[which] = np.sinh(best) ** 2
        coefficients[:, which] = model.coefficients(which, best, small_sample)
    return MixedFit(ratios, coefficients)


class _Restricted:
    """The restricted likelihood, with the coefficients and the residual variance profiled out."""

    def __init__(self, effects: Effects, design: Floats, own: Floats) -> None:
        design_scale, own_scale = _size(design, 0), _size(own, 1)
        self._effects, self._design, self._own = effects, design / design_scale, own / own_scale
        scales = np.hstack([design_scale.repeat(len(own), 0), own_scale[:, 0]])
        self._units = scales[:, -1:] / scales[:, :-1]

        no_effects = np.zeros((len(own), 1, effects.levels))
        self._gram = effects.products(no_effects, self._design, self._own)[0][:, 0]
        self._unused = np.zeros_like(self._gram)
        self._unused[:, :-1, :-1] = null_space(self._gram[:, :-1, :-1])
        rows = np.isfinite(own.sum(axis=2) + design.sum(axis=1)).sum(axis=1)
        self._df = rows - self._units.shape[1] + self._unused.trace(axis1=1, axis2=2).round()

    def fittable(self) -> Integers:
        """The fits that have rows to spare, and a trait that the design does not explain."""
        gram = self._gram + self._unused
        explained = gram[:, -1:, :-1] @ np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])
        varies = explained[:, 0, 0] < (1 - 1e-10) * gram[:, -1, -1]
        return np.flatnonzero(varies & (self._df >= FEWEST_RESIDUAL_DF))

    def deviance(self, which: Integers, t: Floats) -> Floats:
        return self._evaluate(which, t)[0]

    def coefficients(self, which: Integers, best: Floats, small_sample: bool) -> Floats:
        """Estimates, plain and widened standard errors, and degrees of freedom at the best fit."""
        levels = best.shape[1]
        around = best[:, None] + newton.stencil(best.shape[1])
        deviance, products, residual = self._evaluate(which, around)
        inverse = np.linalg.inv(products[..., :-1, :-1])
        beta = (inverse @ products[..., :-1, -1:])[..., 0]
        variance = inverse.diagonal(axis1=2, axis2=3) * residual[..., None]
        curvature, axes = np.linalg.eigh(newton.derivatives(deviance, levels)[1])

        def uncertainty(values: Floats) -> Floats:
            """The variance that values inherit from t, whose covariance is 2 / curvature."""
            slopes = newton.derivatives(values.swapaxes(1, 2), levels)[0] @ axes
            return small_sample * (2 * slopes**2 / curvature.clip(newton.FLAT)[:, None]).sum(axis=2)

        df = np.maximum(1 / (1 / self._df[which, None] + uncertainty(np.log(variance)) / 2), 1)
        # As in Kenward and Roger 1997: once for beta's own wavering, once for the bias of its se.
        wide = variance[:, 0] + 2 * uncertainty(beta)
        sized = self._units[which] * [beta[:, 0], np.sqrt(variance[:, 0]), np.sqrt(wide)]
        determined = self._unused[which].diagonal(axis1=1, axis2=2)[:, :-1] < 1e-6
        return np.where(determined, [*sized, df], np.nan)

    def _evaluate(self, which: Integers, t: Floats) -> tuple[Floats, Floats, Floats]:
        """-2 log L, the cross-products and the residual variance at the points t."""
        products, log_v = self._effects.products(np.sinh(t) ** 2, self._design, self._own[which])
        products += self._unused[which, None]
        log_design = np.linalg.slogdet(products[..., :-1, :-1])[1]
        log_residual = np.linalg.slogdet(products)[1] - log_design
        df = self._df[which, None]
        return df * log_residual + log_design + log_v, products, np.exp(log_residual) / df


def _size(columns: Floats, axis: int) -> Floats:
    """The largest magnitude in each column, or one if there is none."""
    size = np.abs(np.nan_to_num(columns)).max(axis=axis, keepdims=True)
    return np.where(size > 0, size, 1)
