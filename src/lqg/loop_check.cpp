#include "lqg/loop_check.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/graded_schur.hpp"
#include "dense/modes.hpp"
#include "krylov/mode_search.hpp"

namespace pdre {
namespace {

// The theorem allows 1. The rest is for the sampled frequencies, and for M's diagonal in M's place.
constexpr double kLargestLoopGain = 0.05;
// A Ritz value with this relative residual is taken for an eigenvalue.
constexpr double kConverged = 1e-6;
// An examination costs the cube of the size.
constexpr double kGrowth = 1.25;

ProblemData probing_problem(const Plant& plant) {
  ProblemData problem = plant.problem;
  problem.B = plant.B;
  problem.Ct = plant.Ct;
  problem.Z0 = plant.pencil->inner_product().probes(plant.B.layout, 1, 61);
  problem.weights = make_weights(plant.Ct.cols(), plant.B.cols(), {}, {}, {}, {});
  return problem;
}

// From the point iω to the polygon, or less. Not positive unless that lies to the left.
double distance_to(const NumericalRange& range, double frequency) {
  double distance = std::max(frequency - range.height,
                             std::min(range.curvature * frequency, 0.5) * frequency / 2);
  for (std::size_t j = 0; j < range.support.size(); ++j) {
    const double slope = NumericalRange::kSlopes[j];
    distance = std::max(distance, (slope * frequency - range.support[j]) / std::hypot(1, slope));
  }
  return distance;
}

}  // namespace

LoopCheck::LoopCheck(const Plant& plant, Options options)
    : plant_(plant),
      options_(std::move(options)),
      probing_(probing_problem(plant)),
      task_{probing_, options_, *plant.pencil, unobserved_, std::nullopt},
      spectrum_(spectrum_of(task_)),
      space_(task_, spectrum_, dynamics_, make_arnoldi_space) {
  grow();
}

bool LoopCheck::grow() {
  const auto can_grow = [&] { return !space_.krylov().invariant() && !space_.krylov().at_limit(); };
  if (!can_grow()) return false;
  for (const int before = columns(); columns() <= kGrowth * before && can_grow();) {
    if (on_any_rank(probing_.comm(), options_.stop_requested && options_.stop_requested())) {
      throw SolveError("the check of the closed loop was stopped on request");
    }
    space_.grow();
  }
  const auto project = space_.projector(columns());
  on_root(probing_.comm(), [&] { projection_ = project(0); });
  seen_outside_ =
      dot(plant_.B, space_.krylov().basis().columns().block(columns(), space_.krylov().width()));
  return true;
}

LoopVerdict LoopCheck::judge(const Controller& controller) {
  for (;;) {
    const LoopVerdict verdict = from_root(probing_.comm(), [&] { return examine(controller); });
    if (verdict.stability != Stability::unknown || !grow()) return verdict;
  }
}

// The loop is transposed, like the Operator: the plant is driven through Cᵀ and seen through Bᵀ.
LoopVerdict LoopCheck::examine(const Controller& controller) const {
  const int k = columns(), order = controller.a.rows(), size = k + order;
  if (size == 0) return {Stability::stable, -kInfinity};
  const ReducedModel& model = projection_.model;
  const Matrix drive = tr(model.C) * tr(controller.b), sensing = tr(controller.c) * tr(model.B);
  const double unit =
      norm(drive) > 0 && norm(sensing) > 0 ? std::sqrt(norm(drive)) / std::sqrt(norm(sensing)) : 1;
  Matrix loop = resized(tr(model.A), size, size);
  assign(loop, 0, k, (1 / unit) * drive);
  assign(loop, k, 0, unit * sensing);
  assign(loop, k, k, tr(controller.a + controller.b * plant_.D * controller.c));

  const double pole = model.equation.graded_about;
  const double rate = std::min(norm1(loop), 100 * pole + norm1(controller.a));
  const double rounding = 10 * kEpsilon * rate;
  Schur schur = graded_schur(std::move(loop), pole);
  LoopVerdict verdict{.growth_rate = -kInfinity};
  for (const auto value : schur.values)
    verdict.growth_rate = std::max(verdict.growth_rate, value.real());
  const Defect defect = projection_.defect.with(
      resized(projection_.defect.rows, projection_.defect.rows.rows(), size));
  // A defect of solves reaches a mode of the loop through the controller too.
  const double through_controller =
      defect.pole == kInfinity ? 0
                               : unit * norm(tr(controller.c) * seen_outside_) / defect.distance;
  const auto share = [&](Modes::Complex z) { return 1 + through_controller / defect.weight(z); };
  const int growing = move_to_front(schur, -rounding, {}, pole);
  double weight = 0;
  for (int i = 0; i < growing; ++i)
    weight = std::max(weight, defect.weight(schur.values[i]) + through_controller);
  if (growing > 0 && weight * norm(defect.rows * pdre::columns(schur.q, 0, growing)) <=
                         kConverged * norm(part(schur.t, 0, 0, growing, growing)) + rounding) {
    verdict.stability = Stability::unstable;
    return verdict;
  }

  // The first column is the probe. The others are errors in what the controller sees.
  const int inputs = controller.c.rows();
  Matrix sources = resized(model.equation.Z0, size, 1 + inputs);
  assign(sources, k, 1, unit * projection_.input_norm * tr(controller.c));
  const Modes modes(schur);
  const std::vector<double> frequencies =
      modes.telling_frequencies(2 * std::max(rate, spectrum_.rates.bulk));
  bool probe_is_resolved = growing == 0, gain_is_small = spectrum_.range.abscissa() < 0;
  // The order is mixed, since a failure anywhere saves the rest.
  constexpr std::size_t kPasses = 16;
  for (std::size_t pass = 0; pass < kPasses && (probe_is_resolved || gain_is_small); ++pass) {
    std::vector<Modes::Complex> points;
    for (std::size_t i = pass; i < frequencies.size(); i += kPasses)
      points.emplace_back(0, frequencies[i]);
    const Matrix residuals = modes.residuals(points, defect, sources, Modes::Fit::galerkin);
    for (int i = 0; i < residuals.rows(); ++i) {
      probe_is_resolved &= share(points[i]) * residuals(i, 0) <= kLargestProbeResidual;
      // (z − 𝒜)⁻¹(σ − 𝒜) = 1 + (σ − z)(z − 𝒜)⁻¹.
      const double response = 1 / std::max(distance_to(spectrum_.range, points[i].imag()), 0.0) +
                              1 / std::abs(points[i] - defect.pole);
      gain_is_small &= response * norm(part(residuals, i, 1, 1, inputs)) <= kLargestLoopGain;
    }
  }
  if (probe_is_resolved || gain_is_small)
    verdict.stability = growing == 0 ? Stability::stable : Stability::unstable;
  return verdict;
}

}  // namespace pdre
