"""Two components with life distributions of their own, tied by load, a shock or a frailty."""

from typing import Any, Self

import numpy as np

from bvreliability.distributions.pair.structure import USUAL_DEPENDENCE, Structure
from bvreliability.distributions.pair.structure import (
    DependentPairDistribution as DependentPairDistribution,
)
from bvreliability.errors import EstimationWarning, NoMaximumWarning
from bvreliability.estimation.pair_family import pair_family
from bvreliability.inference.fit import Fit
from bvreliability.inference.hypotheses.likelihood_ratio import CONFOUNDING_ERROR
from bvreliability.models.model import Model, environment

_STEEP = 4.0  # the log of a shape that is running away


class DependentPair(Model, name="dependent-pair", compared=False):
    """Each component's own life distribution, with any of load, shock and frailty between them.

    Component i has the cumulative hazard H_i, with hazard h_i: ``t / scale`` (exponential),
    ``(t / scale) ** shape`` (Weibull) or ``-log Phi(-log(t / scale) / sigma)`` (lognormal).

    - **Load.** Once its partner has failed at s, survivor j gathers by time t the hazard
      ``G = load_j (H_j(t) - H_j(s))``, or with ``load_effect="age"``,
      ``G = H_j(s + load_j (t - s)) - H_j(s)``.
    - **Frailty.** A gamma variable of mean 1 and variance `frailty`, one for each system,
      multiplies both hazards.
    - **Shock.** At the constant rate `shock`, a shock ends whatever still works.
    - **Standby.** The backup neither ages nor fails while it waits. When it is started, it fails at
      once with the chance `fail_to_start`.

    Write f for the frailty, g for the shock, A = H_1 + H_2 and x = A(s) + G. The density that i
    fails at s and j at t > s, and the density that both fail at s, are::

        h_i(s) (dG/dt (1 + f) / (1 + f x) + g) (1 + f x) ** (-1/f - 1) exp(-g t)
        g (1 + f A(s)) ** (-1/f) exp(-g s)

    Shared covariates speed the whole clock: ``exp(x b)`` divides both scales and multiplies the
    shock, so it is the acceleration factor.

    Parameters
    ----------
    endog, exog
        As for `Model`.
    baseline : {"weibull", "exponential", "lognormal"}, or one for each component
        The life distributions while both work.
    dependence : any of "load", "shock" and "frailty", as one string or a collection
        What ties the components. Empty, or None, for independent ones.
    load_effect : {"hazard", "age"}
        Whether a load multiplies the survivor's hazard or the speed at which it ages.
    identical : bool
        Give both components one set of parameters, whose names then have no digit.
    standby : bool or {"component1", "component2"}
        Whether one component, by default 2, is a backup that waits until the other has failed.
        Both times are on the system's clock. There is then no load and no shock.
    **data_keywords
        As for `Model`.

    References
    ----------
    Freund, J. E. (1961). A bivariate extension of the exponential distribution. Journal of the
    American Statistical Association, 56, 971-977. It is the exponential case with load.

    Marshall, A. W. and Olkin, I. (1967). A multivariate exponential distribution. Journal of the
    American Statistical Association, 62, 30-44. It is the exponential case with a shock.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> eyes = bvr.datasets.load("retinopathy")
    >>> result = bvr.DependentPair(eyes, dependence=("shock", "frailty"), resolution=1 / 30).fit()
    >>> result.params[["scale1", "shape1", "scale2", "shape2", "frailty"]].round(2).to_dict()
    {'scale1': 177.96, 'shape1': 0.84, 'scale2': 50.63, 'shape2': 0.94, 'frailty': 0.86}
    >>> print(f"{result.test_mechanism('frailty').pvalue:.4f}")
    0.0013
    """

    family = pair_family(Structure.of())

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: Any = "weibull",
        dependence: Any = USUAL_DEPENDENCE,
        load_effect: str = "hazard",
        identical: bool = False,
        standby: bool | str = False,
        **data_keywords: Any,
    ) -> None:
        structure = Structure.of(baseline, dependence, load_effect, identical, standby)
        super().__init__(endog, exog, baseline=structure, **data_keywords)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        formulas: Any = None,
        subset: Any = None,
        *,
        baseline: Any = "weibull",
        dependence: Any = USUAL_DEPENDENCE,
        load_effect: str = "hazard",
        identical: bool = False,
        standby: bool | str = False,
        eval_env: Any = 0,
        **data_keywords: Any,
    ) -> Self:
        """Build a model from a patsy formula. Formulas run code, so they must be trusted.

        Parameters
        ----------
        formula, data, formulas, subset, eval_env, **data_keywords
            As for `Model.from_formula`.
        baseline, dependence, load_effect, identical, standby
            As for the class.

        Returns
        -------
        DependentPair

        Examples
        --------
        >>> import bvreliability as bvr
        >>> eyes = bvr.datasets.load("retinopathy")
        >>> result = bvr.DependentPair.from_formula("~ type", eyes, dependence="shock").fit()
        >>> list(result.params.index)
        ['scale1', 'shape1', 'scale2', 'shape2', 'shock', 'type[T.juvenile]']
        """
        data_keywords["baseline"] = Structure.of(
            baseline, dependence, load_effect, identical, standby
        )
        env = environment(eval_env)
        return super().from_formula(formula, data, formulas, subset, eval_env=env, **data_keywords)

    def _cautions(self, fit: Fit) -> list[tuple[str, type[Warning]]]:
        cautions, names, free = super()._cautions(fit), fit.layout.base, ~fit.fixed
        shapes = [
            j for j, one in enumerate(fit.layout.family.parameters) if not (one.time or one.zero)
        ]
        if not fit.optimum.stationary and (np.abs(fit.optimum.theta[shapes]) > _STEEP).any():
            message = (
                "A component's life is being squeezed towards one instant, so there is probably no "
                "maximum to find. The failures are too few for this model: take fewer mechanisms, "
                "identical=True or the exponential baseline."
            )
            cautions.append((message, NoMaximumWarning))
        loads = [j for j, name in enumerate(names) if name.startswith("load") and free[j]]
        if loads and "frailty" in names and free[j := names.index("frailty")]:
            errors = np.append(fit.linear_errors[loads], fit.linear_errors[j] * fit.params[j])
            message = (
                "Load and frailty are hard to tell apart: each raises the hazard of a survivor, "
                "and the likelihood is nearly flat between them. Trust the predictions more than "
                "these estimates, and see test_mechanism."
            )
            cautions += [] if (errors < CONFOUNDING_ERROR).all() else [(message, EstimationWarning)]
        return cautions
