#include "solvers/flow_distance.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "solvers/projection/samples.hpp"

namespace pdre {
namespace {

// However tight the tolerance, a gain of this share of ‖X‖‖B‖ is held to its own size.
constexpr double kPlainGain = 1e-4;

// Collective. A small r with ‖r a‖ = ‖x a‖.
Matrix norm_factor(const Block& x) {
  const Matrix gram = dot(x, x);
  return from_root(x.comm(), [&] { return copy(tr(graded_factor(gram, kEpsilon))); });
}

double relative(double error, double size) {
  if (std::isnan(error)) return kInfinity;
  return error < kUnderflow ? 0 : error / size;
}

}  // namespace

FlowDistance::FlowDistance(const Task& task, const Block& V)
    : state_(norm_factor(V)), covers_x_(!task.problem.whole_state.any()), rtol_(task.options.rtol) {
  const ProblemData& problem = task.problem;
  const Matrix inputs = dot(V, problem.B);
  gains_ = {{state_, inputs},
            {problem.source.has_mass() ? norm_factor(task.pencil.apply_et(V)) : state_,
             inputs * outer(problem.weights.input_scaling)}};
}

void FlowDistance::note_gain(const Matrix& y) {
  for (GainFactors& gain : gains_)
    gain.peak = std::max(gain.peak, norm(gain.left * (y * gain.right)));
}

double FlowDistance::operator()(const Matrix& y, const Matrix& exact) const {
  const Matrix difference = y - exact;
  const auto size_of_x = [&](const Matrix& a) { return norm(congruence(tr(state_), a)); };
  double error = covers_x_ ? relative(size_of_x(difference), size_of_x(exact)) : 0;
  for (const auto& [left, right, peak] : gains_) {
    // The exact flow itself holds a gain only to the rounding errors of X.
    const double scale = norm(left * exact) * norm(right);
    const auto hidden_by = [&](double noise) {
      return std::min(noise / rtol_, kPlainGain) * scale;
    };
    const double least =
        std::clamp(peak, hidden_by(Accuracy::kSureNoise), hidden_by(Accuracy::kPossibleNoise));
    error = std::max(error, relative(norm(left * (difference * right)),
                                     std::max(norm(left * (exact * right)), least)));
  }
  return error;
}

std::vector<double> time_stepping_errors(const Task& task, const SolutionData& solution) {
  const PhaseTimer timer(Phase::reduced);
  FlowDistance distance(task, solution.V);
  return from_root(solution.V.comm(), [&] {
    for (int i = 0; i < solution.Y.size(); ++i) distance.note_gain(solution.Y[i]);
    const ReducedModel& model = solution.model.value();
    const auto flow = ExactDynamics().integrate(model.equation, solution.times, {});
    flow->next();
    std::vector<double> errors{0};
    for (int i = 1; i < solution.Y.size(); ++i)
      errors.push_back(distance(solution.Y[i], flow->next().in_basis(model.compression).whole()));
    return errors;
  });
}

}  // namespace pdre
