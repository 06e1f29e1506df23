"""Badly scaled, stiff and non-normal models: status 0, and X and the gain within the tolerance."""
import numpy as np
import pytest
from scaled_models import (RTOL, beside_diffusion, cascade, chain, errors, exact, in_units, padded,
                           rod, solve, uniform, with_unit_rows)


def assert_right(pdre, model, final_time, large=True, **run):
    given, states = padded(model) if large else (model, None)
    result = solve(pdre, given, final_time, **run)
    found = errors(result, exact(model, final_time), states)
    assert max(found.values()) <= 3 * RTOL, found
    assert "did not finish" not in result.attrs["notes"]


def oscillator(growth, frequency):
    return [[growth, frequency], [-frequency, growth]]


@pytest.mark.parametrize("penalty, final_time, ranks", [
    (1e13, 0.5, 1), (1e30, 0.5, 1), (1e30, 0.5, 3), (1e13, np.inf, 1), (1e20, np.inf, 1),
    (1e30, np.inf, 1), (1e30, 1e-3, 1)])
def test_boundary_values_held_by_a_penalty(pdre, penalty, final_time, ranks):
    model = rod(30, wind=5)
    model["A"][[0, -1], [0, -1]] = -penalty
    assert_right(pdre, model, final_time, ranks=ranks)


def test_penalised_modes_stay_out_once_all_others_are_in_the_basis(pdre):
    model = rod(30, wind=5)
    model["A"][[0, -1], [0, -1]] = -1e30
    assert_right(pdre, model, np.inf, large=False)


@pytest.mark.parametrize("final_time", [1e4, np.inf])
def test_a_fast_loop_drives_a_slow_integrator(pdre, final_time):
    model = dict(A=np.array([[-2e9, 0, 0], [50, -5, 0], [0, 1e-5, 0]]),
                 B=np.array([[2e9], [0], [0]]), C=np.array([[0, 0, 1.0]]))
    assert_right(pdre, model, final_time)


@pytest.mark.parametrize("decades", [16, 32])
def test_the_smallest_initial_variance_grows_to_be_the_largest(pdre, decades):
    model = dict(A=np.diag(np.linspace(-9, 2, 6)), B=np.ones((6, 1)), C=np.zeros((1, 6)),
                 X0=np.diag(np.logspace(decades / 2, -decades / 2, 6)))
    assert_right(pdre, model, 6, large=False)


@pytest.mark.parametrize("size", [1e-9, 1e-20])
def test_an_initial_value_far_below_the_rest_is_stored_to_its_own_size(pdre, size):
    model = in_units(chain(), 10**(12 * uniform(5, 30) - 6))
    assert_right(pdre, {**model, "Z0": size * uniform(3, 30, 2) * [1, 1e-2]}, 1)


@pytest.mark.parametrize("final_time", [1, np.inf])
def test_units_sixteen_decades_apart(pdre, final_time):
    assert_right(pdre, in_units(chain(), 10**(16 * uniform(5, 30) - 8)), final_time)


@pytest.mark.parametrize("stages, gain, final_time, large", [
    (12, 10, 5, True), (12, 10, np.inf, True), (12, 20, 5, False), (12, 100, np.inf, False),
    (4, 1e5, 5, False)])
def test_a_cascade_of_amplifiers(pdre, stages, gain, final_time, large):
    assert_right(pdre, cascade(stages, gain), final_time, large)


@pytest.mark.parametrize("weight", [1e-2, 3e-4, 3e-5])
def test_a_faint_oscillator_that_hardly_decays(pdre, weight):
    assert_right(pdre, beside_diffusion(oscillator(-1e-5, 2e4), weight), 2e4)


@pytest.mark.parametrize("weight, final_time, large, ranks", [
    (1e-3, 4, True, 1), (1e-6, 4, True, 3), (1e-9, 4, True, 1), (1e-6, np.inf, False, 1)])
def test_a_faint_oscillator_that_grows(pdre, weight, final_time, large, ranks):
    model = beside_diffusion(oscillator(6, 9000), weight)
    assert_right(pdre, model, final_time, large, ranks=ranks)


@pytest.mark.parametrize("rate, weight, final_time, large", [
    (12, 1e-7, 4, True), (200, 1e-9, 0.1, True), (12, 1e-14, 4, False)])
def test_an_unstable_mode_that_is_hardly_seen(pdre, rate, weight, final_time, large):
    assert_right(pdre, beside_diffusion([[rate]], weight), final_time, large)


def test_the_gain_with_unit_rows_in_a_tiny_mass_matrix(pdre):
    """In K = BᵀXE the columns of the boundary weigh 1e10 times more than in X."""
    model = rod(60, wind=5)
    for name in "AEB":
        model[name] *= 1e-8
    for name in "AE":
        model[name][:, [0, -1]] = 0
    assert_right(pdre, with_unit_rows(model, [0, 59], -1), 0.5)
