#include "lqg/loop_check.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/modes.hpp"

namespace pdre {
namespace {

// A mode's weight in the probe is of the order of 1, so this is also the chance that it is missed.
constexpr double kLargestProbeResidual = 1e-4;
// The theorem allows 1. The rest is for the sampled frequencies, and for M's diagonal in M's place.
constexpr double kLargestLoopGain = 0.05;
// A Ritz value with this relative residual is taken for an eigenvalue.
constexpr double kConverged = 1e-6;
// An examination costs the cube of the size.
constexpr double kGrowth = 1.25;
// Beyond such a gap, penalised rows have no part in the loop, but their rounding errors would.
constexpr double kWideGap = 1e6;

ProblemData probing_problem(const Plant& plant) {
  const InnerProduct& product = plant.pencil->inner_product();
  const Block probe =
      with_rows_scaled(signed_random_block(plant.B.layout, 1, 61), product.diagonal, -0.5);
  ProblemData problem = plant.problem;
  problem.B = plant.B;
  problem.Ct = plant.Ct;
  problem.Z0 = product.restriction ? product.restriction(probe) : probe;
  problem.weights = make_weights(plant.Ct.cols(), plant.B.cols(), {}, {}, {}, {});
  return problem;
}

Start start_within(const SpectralBounds& bounds) {
  const auto gap = std::ranges::find_if(bounds.penalised, [](const PenalisedRows& rows) {
    return rows.rate > kWideGap * rows.other_rates;
  });
  return {bounds.range, gap == bounds.penalised.end() ? nullptr : &*gap};
}

// From the point iω to the polygon, or less. Not positive unless that lies to the left.
double distance_to(const NumericalRange& range, double frequency) {
  double distance = frequency - range.height;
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
      bounds_(plant.pencil->spectral_bounds()),
      probing_(probing_problem(plant)),
      task_{probing_, options_, *plant.pencil, unobserved_, std::nullopt},
      space_(task_, start_within(bounds_)) {
  project();
}

void LoopCheck::project() {
  projection_ = space_.project(columns());
  if (projection_.defect.rows() == 0) return;
  // The sketch holds what inexact solves add, but only the relation has the exact norm.
  const Arnoldi& arnoldi = space_.krylov().arnoldi();
  projection_.defect =
      above(projection_.defect, arnoldi.relation(arnoldi.generic_probes(columns())).F);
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
  project();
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

  const double rate = norm1(loop), rounding = 10 * kEpsilon * rate;
  Schur schur = real_schur(std::move(loop));
  LoopVerdict verdict{.growth_rate = -kInfinity};
  for (const auto value : schur.values)
    verdict.growth_rate = std::max(verdict.growth_rate, value.real());
  const Matrix defect = resized(projection_.defect, projection_.defect.rows(), size);
  const int growing = move_to_front(schur, -rounding, {});
  if (growing > 0 && norm(defect * pdre::columns(schur.q, 0, growing)) <=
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
      modes.telling_frequencies(2 * std::max(rate, space_.krylov().poles().state().fastest_rate));
  bool probe_is_resolved = growing == 0, gain_is_small = bounds_.range.abscissa() < 0;
  // The order is mixed, since a failure anywhere saves the rest.
  constexpr std::size_t kPasses = 16;
  for (std::size_t pass = 0; pass < kPasses && (probe_is_resolved || gain_is_small); ++pass) {
    std::vector<Modes::Complex> points;
    for (std::size_t i = pass; i < frequencies.size(); i += kPasses)
      points.emplace_back(0, frequencies[i]);
    const Matrix residuals = modes.residuals(points, defect, sources, Modes::Fit::galerkin);
    for (int i = 0; i < residuals.rows(); ++i) {
      probe_is_resolved &= residuals(i, 0) <= kLargestProbeResidual;
      gain_is_small &= norm(part(residuals, i, 1, 1, inputs)) <=
                       kLargestLoopGain * distance_to(bounds_.range, points[i].imag());
    }
  }
  if (probe_is_resolved || gain_is_small)
    verdict.stability = growing == 0 ? Stability::stable : Stability::unstable;
  return verdict;
}

}  // namespace pdre
