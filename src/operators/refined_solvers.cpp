// Iterative refinement with residuals in twice the precision (Moler, J. ACM 14, 1967).

#include "operators/refined_solvers.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// An iterative method need not solve for more digits of a correction.
constexpr double kCorrectionRtol = 1e-3;
// Its error is within this factor of its tolerance, unless rounding adds to it.
constexpr double kErrorPerResidual = 100;

}  // namespace

double RefinedSolvers::tolerance(const ShiftedSystem& system) const {
  const double usual = settings().solve_rtol(), asked = system.rtol > 0 ? system.rtol : usual;
  return std::max(iterative() ? asked : std::min(asked, usual), 4 * kEpsilon);
}

// Through the mass, which leaves out what is not determined, such as the level of a pressure.
double RefinedSolvers::relative_size(const Block& correction, const Block& x) const {
  const double size = norm(times_mass(x));
  return agreed(x.comm(), size > 0 ? norm(times_mass(correction)) / size : 0);
}

// One combination of the columns stands for all.
void RefinedSolvers::measure(const std::vector<ShiftedSystem>& systems,
                             const std::vector<Block>& solutions) {
  std::vector<ShiftedSystem> residuals;
  std::vector<std::pair<Block, double>> measured;
  for (std::size_t k = 0; k < systems.size(); ++k) {
    const auto& [pole, b, rtol] = systems[k];
    if (b.cols() == 0 || contraction_.contains(pole) || !assembled()) continue;
    const Matrix shares = b.cols() == 1 ? identity(1) : pseudo_random(b.cols(), 1, 8);
    const Block& x = measured.emplace_back(solutions[k] * shares, tolerance(systems[k])).first;
    residuals.push_back({pole, residual({pole, b * shares}, x), kCorrectionRtol});
  }
  const std::vector<Block> corrections = solve(residuals);
  for (std::size_t i = 0; i < residuals.size(); ++i) {
    const auto& [x, allowed] = measured[i];
    const double error = relative_size(corrections[i], x);
    contraction_[residuals[i].pole] =
        iterative() && error < kErrorPerResidual * allowed ? 0 : error;
  }
}

std::vector<AccurateSum> RefinedSolvers::solve_accurately(
    const std::vector<ShiftedSystem>& systems) {
  std::vector<Block> first = solve(systems);
  measure(systems, first);
  std::vector<AccurateSum> solutions;
  // The systems that are still being refined, with the size of their last correction.
  std::map<std::size_t, double> open;
  for (std::size_t k = 0; k < systems.size(); ++k) {
    const double pole = systems[k].pole, allowed = tolerance(systems[k]);
    const double unrefined = contraction_.contains(pole) ? contraction_.at(pole) : 0;
    left_[pole] = std::max(unrefined, iterative() ? allowed : 0);
    if (unrefined > allowed && first[k].cols() > 0) {
      open[k] = 1;
      unrefined_.erase(pole);
    } else {
      unrefined_.insert(pole);
    }
    solutions.emplace_back(std::move(first[k]));
  }
  while (!open.empty()) {
    std::vector<ShiftedSystem> residuals;
    for (const auto& [k, last] : open) {
      solutions[k] = AccurateSum(std::move(solutions[k]).value());
      residuals.push_back(
          {systems[k].pole, residual(systems[k], solutions[k].value()), kCorrectionRtol});
    }
    const std::vector<Block> corrections = solve(residuals);
    auto correction = corrections.begin();
    for (auto entry = open.begin(); entry != open.end(); ++correction) {
      auto& [k, last] = *entry;
      const double change = relative_size(*correction, solutions[k].value());
      const double contraction = std::max(change / last, iterative() ? kCorrectionRtol : 0);
      solutions[k].add(1, *correction);
      const double left = left_[systems[k].pole] = change * std::min(contraction, 1.0);
      last = change;
      const bool done = left <= tolerance(systems[k]) || !(contraction < 0.5);
      entry = done ? open.erase(entry) : std::next(entry);
    }
  }
  return solutions;
}

std::vector<Block> RefinedSolvers::solve_rounded(const std::vector<ShiftedSystem>& systems) {
  std::vector<Block> solutions;
  for (AccurateSum& x : solve_accurately(systems)) solutions.push_back(std::move(x).value());
  return solutions;
}

}  // namespace pdre
