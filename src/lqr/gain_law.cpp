#include "lqr/gain_law.hpp"

#include <algorithm>
#include <cmath>

#include "pdre/error.hpp"
#include "problem/evaluation.hpp"

namespace pdre {
namespace {

// With a period there may be millions of gains, so they are computed a stretch at a time.
class StepLaw : public GainLaw {
 public:
  using GainLaw::GainLaw;

  Matrix at(double t) override {
    // Reaching a stretch costs about as much as a few dozen steps.
    constexpr long kStretch = 256;
    const double period = solution_.axis.period;
    const long step = std::lround(t / period), last = std::lround(solution_.times.back() / period);
    if (const long first = step - step % kStretch; first != first_) {
      std::vector<double> times;
      for (long i = first; i < first + kStretch && i <= last; ++i)
        times.push_back(static_cast<double>(i) * period);
      std::vector<Matrix> gains;
      evaluate(solution_, times, [&](const Symmetric&, const Matrix& f) { gains.push_back(f); });
      gains_ = std::move(gains);
      first_ = first;
    }
    return gains_.at(step - first_);
  }

 private:
  long first_ = -1;
  std::vector<Matrix> gains_;
};

// With coefficients that vary, the solve has left the gain at all times.
class TabulatedLaw : public GainLaw {
 public:
  using GainLaw::GainLaw;

  Matrix factor(double t) const override {
    return tabulated_gain(solution_, solution_.gain_table, t);
  }
  Matrix at(double t) override { return factor(t); }
};

}  // namespace

Matrix GainLaw::factor(double t) const {
  Matrix result;
  evaluate(solution_, {t}, [&](const Symmetric&, const Matrix& f) { result = f; });
  return result;
}

Matrix GainLaw::at(double t) {
  const auto stored = [&](int i) { return solution_.gains[i]; };
  return interpolate(solution_.times, stored, t);
}

double GainLaw::cost(const Matrix& coordinates) {
  return (tr(coordinates) * (solution_.Y[solution_.Y.size() - 1] * coordinates))(0, 0);
}

std::unique_ptr<GainLaw> make_gain_law(const SolutionData& solution,
                                       const std::vector<Segment>* reference) {
  const double horizon = solution.times.back();
  if (reference != nullptr) {
    if (!solution.model) throw InputError("tracking a reference needs the projection solver");
    const bool flows = solution.axis.period == 0 && solution.model->equation.corners().empty();
    return (flows ? flow_law : tracking_law)(solution, *reference);
  }
  if (!solution.model || std::isinf(horizon)) return std::make_unique<GainLaw>(solution);
  if (solution.gain_table.width > 0) return std::make_unique<TabulatedLaw>(solution);
  if (solution.axis.period > 0) return std::make_unique<StepLaw>(solution);
  return flow_law(solution, make_segments({}, solution.weights.D.rows(), horizon));
}

LawCoordinates LawCoordinates::of(const SolutionData& solution) {
  return {solution.EtV ? *solution.EtV : solution.V, solution.Ct ? &*solution.Ct : nullptr,
          solution.weights};
}

Feedback LawCoordinates::feedback(const Matrix& law, const Matrix& reference) const {
  const int k = basis.cols();
  Feedback result{basis * tr(columns(law, 0, k)),
                  -1 * resized(columns(law, k, law.cols() - k), law.rows(), 1)};
  if (Ct == nullptr) return result;
  const Matrix direct = weights.input_scaling * tr(weights.coupling);
  add_product(result.gain.local, 1, Ct->local, tr(direct));
  add_product(result.feedforward, 1, direct, reference);
  return result;
}

}  // namespace pdre
