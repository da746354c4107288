"""Which statistics are taken of which view of the series."""

import numpy as np

from permsvar.core.threads import is_heavy, side_by_side
from permsvar.links.features.asymmetry import asymmetries
from permsvar.links.features.bands import band_statistics
from permsvar.links.features.blocks import blockwise_innovations, blockwise_levels
from permsvar.links.features.linear import residual_ccf, short_residual_ccf
from permsvar.links.features.marginals import autocorrelation, discreteness, excess_kurtosis, skewness
from permsvar.links.features.moments import Statistics, z_scores
from permsvar.links.features.significance import lagged_significance, significance
from permsvar.links.features.splines import spline_statistics
from permsvar.links.features.stores import store_statistics
from permsvar.links.features.switching import switching_statistics
from permsvar.links.features.views import Views
from permsvar.links.features.volatility import nonlinear_dependence, volatility_spillover


def series_statistics(views: Views, is_state: np.ndarray) -> tuple[Statistics, Statistics]:
    """Return the statistics of the pairs and those of single variables. Some pairs include the latent factors, last."""
    families = side_by_side(
        lambda: (_second_moments(views), _persistence(views)),
        lambda: (_higher_moments(views), _distribution(views)),
        lambda: _both_named("raw", switching_statistics(views.raw, is_state, views.ends)),
        lambda: _both_named("raw", store_statistics(views.raw, views.ends)),
        lambda: _both_named("raw_ranks", band_statistics(views.raw_ranks)),
        lambda: (_significance(views), {}),
        lambda: (_blockwise(views), {}),
        heavy=is_heavy(*views.raw.shape),
    )
    of_pairs: Statistics = {}
    of_variables: Statistics = {"adjusted.correlation_with_raw": (views.adjusted * views.raw).mean(axis=0)}
    for pair_statistics, variable_statistics in families:
        of_pairs |= pair_statistics
        of_variables |= variable_statistics
    return of_pairs, of_variables


def _both_named(view: str, family: tuple[Statistics, Statistics]) -> tuple[Statistics, Statistics]:
    of_pairs, of_variables = family
    return _named(view, of_pairs), _named(view, of_variables)


def _named(view: str, *families: Statistics) -> Statistics:
    """Put the view's name before that of each statistic."""
    return {f"{view}.{name}": values for family in families for name, values in family.items()}


def _second_moments(views: Views) -> Statistics:
    adjusted = views.adjusted_moments
    statistics = _named("adjusted", adjusted.conditional(ridge=0.2), adjusted.conditional(ridge=0.003))

    ranks = views.adjusted_rank_moments
    statistics |= _named("adjusted_ranks", ranks.conditional(ridge=0.2), ranks.conditional(ridge=0.003))
    statistics |= _named("adjusted_ranks", ranks.cross_correlation(), ranks.pairwise_granger())
    statistics |= _named("adjusted_ranks", residual_ccf(ranks.innovations))

    innovation_ranks = views.innovation_rank_moments
    statistics |= _named("innovation_ranks", innovation_ranks.conditional(ridge=0.1))
    statistics |= _named("innovation_ranks", short_residual_ccf(innovation_ranks.innovations))

    statistics |= _named("coarse", views.coarse_moments.conditional(ridge=0.03))

    raw = views.raw_moments
    statistics |= _named("raw", raw.cross_correlation(), raw.pairwise_granger())
    statistics |= _named("raw", residual_ccf(raw.innovations), raw.conditional(ridge=0.02))
    return statistics


def _higher_moments(views: Views) -> Statistics:
    levels = views.raw_ranks[views.ends]
    statistics = {
        **_named("innovations", asymmetries(views.innovations)),
        **_named("raw", asymmetries(views.raw)),
        **_named("raw_differences", asymmetries(views.raw_differences)),
        **_named("innovations", nonlinear_dependence(views.innovations, levels)),
        **_named("raw", spline_statistics(views.raw, views.raw_ranks)),
        **_named("innovations", volatility_spillover(views.innovations)),
        **_named("raw_ranks", asymmetries(views.raw_ranks)),
        **_named("innovation_ranks", asymmetries(views.innovation_ranks)),
    }
    # The networks read no fourth moments of ranks.
    del statistics["raw_ranks.residual_cokurtosis"]
    del statistics["innovation_ranks.residual_cokurtosis"]
    return statistics


def _blockwise(views: Views) -> Statistics:
    return {
        **_named("innovation_ranks", blockwise_innovations(views.innovation_ranks)),
        **_named("raw_ranks", blockwise_levels(views.raw_ranks)),
    }


def _significance(views: Views) -> Statistics:
    of_adjusted = significance(views.adjusted_ranks)
    of_raw = of_adjusted if views.raw_ranks is views.adjusted_ranks else significance(views.raw_ranks)
    return {
        **_named("adjusted_rank_innovations", lagged_significance(views.adjusted_rank_moments.innovations)),
        **_named("innovation_ranks", lagged_significance(views.innovation_ranks)),
        **_named("coarse_innovations", lagged_significance(views.coarse_moments.innovations)),
        **_named("adjusted_ranks", of_adjusted),
        **_named("raw_ranks", of_raw),
        **_named("adjusted_innovations", lagged_significance(views.adjusted_moments.innovations)),
    }


def _persistence(views: Views) -> Statistics:
    rank_differences = z_scores(np.diff(views.raw_ranks, axis=0))
    volatility = z_scores(np.abs(views.innovations))
    return {
        "raw.log_innovation_variance": np.log(views.raw_moments.innovation_variance) / 5,
        "adjusted_ranks.log_innovation_variance": np.log(views.adjusted_rank_moments.innovation_variance) / 5,
        "raw_ranks.autocorrelation_lag1": autocorrelation(views.raw_ranks, lag=1),
        "raw_ranks.autocorrelation_lag3": autocorrelation(views.raw_ranks, lag=3),
        "raw_ranks.autocorrelation_lag20": autocorrelation(views.raw_ranks, lag=20),
        "raw_ranks.difference_autocorrelation_lag1": autocorrelation(rank_differences, lag=1),
        "innovations.volatility_autocorrelation_lag1": autocorrelation(volatility, lag=1),
    }


def _distribution(views: Views) -> Statistics:
    moments = {
        "raw.skewness": skewness(views.raw),
        "innovations.skewness": skewness(views.innovations),
        "raw_differences.skewness": skewness(views.raw_differences),
        "raw.excess_kurtosis": excess_kurtosis(views.raw),
        "innovations.excess_kurtosis": excess_kurtosis(views.innovations),
    }
    compressed = {name: np.arcsinh(moment) / 3 for name, moment in moments.items()}
    return compressed | _named("raw", discreteness(views.raw))
