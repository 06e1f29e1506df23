#include "lqr/cost_check.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "lqr/regulator.hpp"
#include "lqr/sdirk.hpp"

namespace pdre {
namespace {

// An error ε of X moves the predicted cost by up to ε‖X‖‖E x0‖². With states in very different
// units that bound would explain anything, so it counts only as far as half the digits of the cost
// itself.
double explained_cost_difference(const Solution& solution, Vec x0, const ClosedLoop& loop,
                                 double simulation_rtol) {
  // The estimates are good to a factor of 3, and the simulation's local errors add up over its
  // steps.
  constexpr double kMargin = 10, kSteps = 100;
  constexpr int kProbes = 4;
  const SolutionData& data = solution.data();
  const Block x = checked_state(x0, data.V.layout);
  const Matrix y = solution.Y(data.times.back());
  const Block probes = signed_random_block(x.layout, kProbes, 5);
  const double x_norm = norm(data.V * (y * dot(data.V, probes))) * std::sqrt(3.0 / kProbes);
  // ‖E x0‖ as far as the basis sees it is enough for the mass matrices of finite elements.
  const double stretch = data.EtV && data.V.cols() > 0 ? norm(*data.EtV) / norm(data.V) : 1;
  const double cost = std::max(loop.predicted_cost, loop.controlled.cost);
  const double scale = x_norm * std::pow(stretch * norm(x), 2) + cost;

  const double estimate = std::isfinite(data.error_estimate) ? data.error_estimate : 0;
  const double error = std::max(data.options.rtol, estimate) + data.time_error_estimate;
  // A tracking cost is what is left of that of the reference alone.
  const bool tracks = !loop.reference.empty() && std::isfinite(loop.uncontrolled.cost);
  const double reference = tracks ? error * loop.uncontrolled.cost : 0;
  return agreed(x.comm(), kMargin * (std::min(error * scale, std::sqrt(error) * cost) + reference +
                                     kEpsilon * scale) +
                              kSteps * simulation_rtol * cost);
}

}  // namespace

std::string contradiction_in(const ClosedLoop& loop, const Solution& solution, Vec x0,
                             const std::string& ts_prefix) {
  const MPI_Comm comm = solution.data().V.comm();
  const double explained = explained_cost_difference(
      solution, x0, loop, Sdirk::limits(Sdirk::create(comm, ts_prefix)).rtol);
  if (agreed(comm, std::abs(loop.controlled.cost - loop.predicted_cost) <= explained)) return {};
  return formatted(
      "the achieved cost %.6g contradicts the predicted cost %.6g, so X is not accurate for this "
      "x0. Try a smaller %s",
      loop.controlled.cost, loop.predicted_cost,
      solution.time_error_estimate() > 0 ? "-dre_dt" : "-dre_rtol");
}

}  // namespace pdre
