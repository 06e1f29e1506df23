#include "lqr/regulator.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "problem/evaluation.hpp"

namespace pdre {
namespace {

double riccati_time(const SolutionData& solution, double tau) {
  const double checked = checked_time(solution, tau), horizon = solution.times.back();
  if (std::isinf(horizon)) return horizon;
  // T − τ has lost the digits that would tell it from a stored time near 0.
  const double t = horizon - checked, slack = 4 * kEpsilon * horizon;
  const double stored = *std::lower_bound(solution.times.begin(), solution.times.end(), t - slack);
  return t > 0 && stored - t <= slack ? stored : t;
}

Handle<Mat> tall_gain(const Solution& solution, double t) {
  const SolutionData& data = solution.data();
  const double time = checked_time(data, t);
  const Matrix factor = from_root(data.V.comm(), [&] { return make_gain_law(data)->factor(time); });
  return to_mat(LawCoordinates::of(data).feedback(factor, Matrix(data.weights.D.rows(), 1)).gain);
}

void require_boundary_condition(const Block& x, const Block& bounds) {
  double largest = 0, excess = 0;
  for (int i = 0; i < x.local.rows(); ++i) {
    const double size = std::abs(x.local(i, 0)), bound = bounds.local(i, 0);
    largest = std::max(largest, size);
    if (bound > 0) excess = std::max(excess, size / bound);
  }
  if (max_over_ranks(x.comm(), excess) <= max_over_ranks(x.comm(), largest)) return;
  throw InputError(
      "x0 is not zero in the states that a penalty holds, so its cost would be that of the "
      "penalty's own modes. Set it to zero there");
}

}  // namespace

void require_form(Form form, Form wanted, const char* purpose) {
  if (form == wanted) return;
  throw InputError(text(purpose, " needs the equation in ",
                        wanted == Form::control ? "control" : "filter", " form"));
}

Block checked_state(Vec x0, const Layout& layout) {
  Block x = checked_column(x0, layout, "x0");
  if (on_any_rank(layout.comm(), !all_finite(x.local))) throw InputError("x0 holds NaN or Inf");
  return x;
}

Handle<Mat> gain_transposed(const Solution& solution, double tau) {
  require_form(solution.data().form, Form::control, "the gain of a regulator");
  return tall_gain(solution, riccati_time(solution.data(), tau));
}

Handle<Mat> kalman_gain(const Solution& solution, double t) {
  require_form(solution.data().form, Form::filter, "the Kalman gain");
  return tall_gain(solution, t);
}

Feedback RegulatorData::feedback(const LawCoordinates& coordinates, double t,
                                 const Matrix& reference) const {
  const Matrix value = from_root(coordinates.basis.comm(), [&] { return law->at(t); });
  return coordinates.feedback(value, reference);
}

double RegulatorData::cost_in_basis(Vec x0) const {
  const Block& basis = LawCoordinates::of(solution.data()).basis;
  const Block x = checked_state(x0, basis.layout);
  if (const auto& bounds = solution.data().held_bounds) require_boundary_condition(x, *bounds);
  const Matrix coordinates = dot(basis, x);
  return from_root(basis.comm(), [&] { return law->cost(coordinates); });
}

double RegulatorData::predicted_cost(Vec x0) const {
  return solution.holds_x() ? cost_in_basis(x0) : kNotMeasured;
}

Regulator::Regulator(Solution solution, const Reference& reference) {
  const SolutionData& data = solution.data();
  checked_time(data, 0);
  require_form(data.form, Form::control, "a regulator");
  std::vector<Segment> segments =
      make_segments(reference, data.weights.D.rows(), data.times.back());
  const bool tracking = !reference.values.empty();
  auto law = make_gain_law(data, tracking ? &segments : nullptr);
  data_ = std::make_shared<RegulatorData>(
      RegulatorData{std::move(solution), std::move(segments), tracking, std::move(law)});
}

std::vector<double> Regulator::input(double tau, Vec x) const {
  const SolutionData& solution = data_->solution.data();
  const double t = riccati_time(solution, tau);
  const Block state = checked_column(x, solution.V.layout, "x");
  const Segment& segment = segment_at(data_->segments, tau);
  const Matrix reference = data_->tracking ? segment.reference(tau) : segment.value;
  return entries_of(data_->feedback(LawCoordinates::of(solution), t, reference).input(state));
}

double Regulator::cost(Vec x0) const {
  require_x(data_->solution.data(), "a predicted cost");
  return data_->cost_in_basis(x0);
}

}  // namespace pdre
