import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import synapse
from synapse import S0, S1, S2, Distribution, mean_field, total_variation


def test_statistics_match_scipy():
    law = stats.binom(40, np.array([[0.1], [0.6]]))
    found = Distribution(law.pmf(np.arange(41)), times=[1, 2])
    assert_allclose(found.cdf, law.cdf(np.arange(41)))
    assert_allclose(
        [found.mean, found.var, found.std], np.squeeze([law.mean(), law.var(), law.std()])
    )
    assert np.array_equal(found.quantile([0.05, 0.5, 0.99]), law.ppf([0.05, 0.5, 0.99]).T)


def test_lost_mass_stays_lost():
    found = Distribution([0, 0.7, 0.1, 0])
    assert found.mean == pytest.approx(0.9)
    assert found.quantile([0, 0.7, 0.8]).tolist() == [1, 1, 2]
    with pytest.raises(ValueError, match="q must be at most"):
        found.quantile(0.9)


@pytest.mark.parametrize("pmf", [[], [-0.1, 1.1], [0.6, 0.6], [np.nan], 1.0, [[[1.0]]]])
def test_what_is_no_distribution_is_refused(pmf):
    with pytest.raises(ValueError, match="pmf"):
        Distribution(pmf)


def test_total_variation():
    assert total_variation(Distribution([0.5, 0.5]), Distribution([0.25, 0.5, 0.25])) == 0.25
    with pytest.raises(ValueError, match="same times"):
        total_variation(Distribution([1.0], times=1), Distribution([1.0], times=2))
    with pytest.raises(TypeError, match="q must be a Distribution"):
        total_variation(Distribution([1.0]), [1.0])


@pytest.mark.parametrize("s", [S0, S1, S2])
def test_reference_models_match_scipy(s):
    field = mean_field(s, [1, 600, 1000], releases=[0, 600])
    released = s.molecules * np.array([[1], [2], [2]])
    occupied, surviving = field.occupied[:, None], field.surviving[:, None]
    o, n = np.arange(s.receptors + 1), np.arange(2 * s.molecules + 1)
    population = np.round(released * s.receptors / occupied)
    for model, expected in [
        (synapse.binomial_occupied, stats.binom.pmf(o, s.receptors, occupied / s.receptors)),
        (synapse.binomial_surviving, stats.binom.pmf(n, released, surviving / released)),
        (
            synapse.hypergeometric_occupied,
            stats.hypergeom.pmf(o, population, s.receptors, released),
        ),
    ]:
        assert_allclose(model(field).pmf, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("s", "hypergeometric", "binomial"),
    [(S0, 0.001, 0.006), (S1, 0.153, 0.031), (S2, 0.048, 0.207)],
)
def test_reference_models_keep_their_distances(s, hypergeometric, binomial):
    field, exact = mean_field(s, 1000), synapse.solve(s, 1000).occupied
    assert (
        round(total_variation(exact, synapse.hypergeometric_occupied(field)), 3) == hypergeometric
    )
    assert round(total_variation(exact, synapse.binomial_occupied(field)), 3) == binomial


@pytest.mark.parametrize("molecules", [100, 600, 1000])
def test_reference_models_from_nothing_bound_to_all_bound(molecules):
    s = S1.replace(molecules=molecules, degradation_rate=0, unbinding_rate=0)
    field = mean_field(s, [0, 1e-3, 0.02, 1e12])
    for model in (synapse.binomial_occupied, synapse.hypergeometric_occupied):
        assert_allclose(model(field).mean, field.occupied, atol=1e-6)
        assert_allclose(model(field).pmf.sum(axis=1), 1)


def test_rows_without_times_can_be_exported():
    assert Distribution([[0.5, 0.5], [1, 0]]).to_xarray()["mean"].values.tolist() == [0.5, 0]
