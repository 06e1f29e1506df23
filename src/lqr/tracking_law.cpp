// A reference is a term of C, which sees one more state that stays constant. So the Dynamics for
// coefficients that vary gives the feedforward as the gain of that state.

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "dense/factor.hpp"
#include "lqr/gain_law.hpp"
#include "pdre/error.hpp"
#include "problem/coefficients.hpp"

namespace pdre {
namespace {

// Over the time of Y, and of norm at most 1.
Piecewise reference_coefficients(const std::vector<Segment>& segments, const TimeAxis& axis) {
  const double horizon = segments.back().end, peak = peak_reference(segments);
  const auto value = [&](const Segment& segment, double tau) {
    return (peak > 0 ? 1 / peak : 0) * View(segment.reference(tau));
  };
  Piecewise r{segments[0].value.rows(), 1};
  if (axis.discrete) {
    return stepwise(r.width, horizon, [&](double count) {
      const double step = std::max(horizon - 1 - count, 0.0);
      return value(segment_at(segments, step), step);
    });
  }
  for (const Segment& segment : segments)
    r.append(segment.start, segment.end, [&](double tau) { return value(segment, tau); });
  return r.on_horizon(horizon, true);
}

// Column i of `of_reference` times coefficient i adds to the last column of the matrix.
Variation with_reference_terms(const Variation& terms, const Matrix& base, View of_reference,
                               const Piecewise& r) {
  const int size = base.cols();
  Variation result = terms.mapped([&](View term) { return resized(term, base.rows(), size); });
  for (int i = 0; i < r.width; ++i) {
    Matrix term(base.rows(), size);
    assign(term, 0, size - 1, columns(of_reference, i, 1));
    result.terms = beside(result.terms, term);
  }
  result.coefficients = stacked(terms.coefficients, r);
  return result;
}

// The added state stands for so much of the reference.
ReducedEquation with_reference(const ReducedEquation& e, const Weights& weights, const Piecewise& r,
                               double unit, bool discrete) {
  const int size = e.size() + 1;
  const auto square = [&](View a) { return resized(a, size, size); };
  const auto tall = [&](View a) { return resized(a, size, a.cols); };
  ReducedEquation result{square(e.A),
                         tall(e.B),
                         resized(e.C, e.C.rows(), size),
                         tall(e.Z0),
                         resized(e.direct, weights.coupled() ? e.B.cols() : 0, size),
                         e.A_terms.mapped(square),
                         e.B_terms.mapped(tall)};
  result.graded_about = e.graded_about;
  result.A(size - 1, size - 1) = discrete ? 1 : 0;
  result.C_terms = with_reference_terms(e.C_terms, result.C, -unit * tr(weights.output_factor), r);
  if (weights.coupled()) {
    result.direct_terms =
        with_reference_terms(e.direct_terms, result.direct, -unit * tr(weights.coupling), r);
  }
  return result;
}

class TrackingLaw : public GainLaw {
 public:
  TrackingLaw(const SolutionData& solution, std::vector<Segment> segments)
      : GainLaw(solution), segments_(std::move(segments)) {}

  Matrix at(double t) override {
    solve();
    return law(gains_.at(t));
  }

  double cost(const Matrix& coordinates) override {
    solve();
    const Matrix state = to_states_ * above(coordinates, Matrix{{1}});
    return (tr(state) * (last_ * state))(0, 0);
  }

  Piecewise feedforward() override {
    solve();
    return gains_.mapped([&](const Matrix& entries) { return feedforward_in(entries); });
  }

 private:
  View transposed_gain(const Matrix& entries) const {
    const int size = to_states_.rows();
    return {entries.data(), size, solution_.weights.input_scaling.rows(), size};
  }

  Matrix law(const Matrix& entries) const {
    return solution_.weights.input_scaling * (tr(transposed_gain(entries)) * to_states_);
  }

  Matrix feedforward_in(const Matrix& entries) const {
    return solution_.weights.input_scaling *
           (tr(transposed_gain(entries)) * columns(to_states_, to_states_.cols() - 1, 1));
  }

  // The cost of the added state over the horizon is then about Y, so that the steps hold both.
  double unit_of_reference() const {
    const Weights& weights = solution_.weights;
    const double weight = norm(weights.output_factor) + norm(weights.coupling);
    const double y = norm(solution_.Y[solution_.Y.size() - 1]);
    const double most = norm(solution_.model->C);
    if (!(weight > 0 && y > 0)) return 1;
    return std::min(std::sqrt(y / solution_.times.back()) / weight, most > 0 ? most : kInfinity);
  }

  double peak_gain() const {
    const std::vector<double> sizes = column_norms(solution_.gain_table.nodes());
    return sizes.empty() ? 0 : std::ranges::max(sizes);
  }

  // The largest change of the feedforward since these gains, beside its peak.
  double change_since(const Piecewise& coarse) const {
    double change = 0, peak = 0;
    for (int node = 0; node < coarse.nodes().cols; ++node) {
      const int piece = node / (coarse.degree + 1), place = node % (coarse.degree + 1);
      // An end of a piece may be on either side of a jump, unless there is a period.
      if (solution_.axis.period == 0 && (place == 0 || place == coarse.degree)) continue;
      const double t = coarse.time_of(node);
      const Matrix fine = feedforward_in(gains_.at(t));
      change = std::max(change, norm(fine - feedforward_in(coarse.at(t, piece))));
      peak = std::max(peak, norm(fine));
    }
    return change > 0 ? change / peak : 0;
  }

  void solve() {
    if (solved_) return;
    constexpr double kFiner = 30;
    constexpr int kMostSolves = 5;
    const ReducedModel& model = *solution_.model;
    const TimeAxis& axis = solution_.axis;
    const double horizon = solution_.times.back(), unit = unit_of_reference();
    const Matrix& p = model.compression;
    to_states_ = resized(p, p.rows() + 1, p.cols() + 1);
    to_states_(p.rows(), p.cols()) = peak_reference(segments_) / unit;
    const ReducedEquation equation =
        with_reference(model.equation, solution_.weights, reference_coefficients(segments_, axis),
                       unit, axis.discrete);
    const auto dynamics = exact_dynamics(horizon, Form::control, axis, equation);
    const double rtol = std::clamp(solution_.options.rtol, 1e-8, 1e-4);
    // Errors of the steps outlast a Y that falls, so two solutions have to agree.
    for (int solves = 0; !solved_; ++solves) {
      if (solves == kMostSolves) {
        throw Breakdown(
            "rounding keeps the feedforward from the tolerance: raise that, or lower X0");
      }
      const auto integration = dynamics->integrate(
          equation, {horizon},
          {.step_rtol = 3 * rtol / std::pow(kFiner, solves), .gain_size = peak_gain()});
      last_ = integration->next();
      const Piecewise coarse = std::exchange(gains_, integration->gain_table());
      solved_ = axis.discrete || (solves > 0 && change_since(coarse) <= 3 * rtol);
    }
  }

  bool solved_ = false;
  std::vector<Segment> segments_;
  Matrix to_states_;  ///< From [VᵀEx; 1] to the states of the equation.
  Symmetric last_;
  Piecewise gains_;
};

}  // namespace

std::unique_ptr<GainLaw> tracking_law(const SolutionData& solution, std::vector<Segment> segments) {
  if (solution.axis.period > 0 && solution.times.back() > kMostVaryingSteps * solution.axis.period)
    throw InputError(text("tracking a reference takes at most ", kMostVaryingSteps, " steps"));
  return std::make_unique<TrackingLaw>(solution, std::move(segments));
}

}  // namespace pdre
