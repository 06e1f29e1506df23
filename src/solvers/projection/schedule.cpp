#include "solvers/projection/schedule.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/projection/basis_error.hpp"

namespace pdre {
namespace {

// Two bases are compared only if they differ by this fraction of their columns. An error that falls
// steadily to 1e-6 then falls threefold between them, however slowly it does so.
constexpr double kLeastGrowth = 0.08;

int soonest_after(int columns) { return static_cast<int>(std::ceil((1 + kLeastGrowth) * columns)); }

}  // namespace

TestSchedule::TestSchedule(const KrylovSpace& space, const Subspace& subspace,
                           const Criterion& criterion, double rtol, const SavedState* saved)
    : space_(space), subspace_(subspace), criterion_(criterion), rtol_(rtol) {
  // Fewer blocks are hardly ever enough.
  constexpr int kBlocksBeforeFirstTest = 8;
  if (criterion.needs_error()) tests_.next_columns = kBlocksBeforeFirstTest * space.width();
  if (const int inherited = subspace.inherited_columns(); inherited > 0)
    tests_ = {inherited, 0, soonest_after(inherited)};
  if (saved != nullptr) tests_ = saved->get<Tests>("tests_");
  // The saved basis is tested again, since the tolerance or the times may have changed.
  if (saved != nullptr && tests_.columns == space.size())
    tests_ = {tests_.smaller_columns, 0, space.size()};
}

bool TestSchedule::due() {
  if (space_.invariant() || space_.at_limit()) return true;
  const int k = space_.size();
  const bool planned = k >= tests_.next_columns && k > tests_.columns &&
                       space_.poles().state().steps > 0 &&
                       (space_.poles().between_rounds() || !criterion_.needs_error());
  if (!planned || tests_.gap == 0) return planned;
  tests_.untested_columns = k;
  tests_.next_columns = std::max(k + std::exchange(tests_.gap, 0), soonest_after(k));
  return false;
}

std::optional<double> TestSchedule::untested_error() const {
  if (tests_.untested_columns == 0) return std::nullopt;
  return safety_factor(0) * tests_.predicted;
}

Comparison TestSchedule::comparison() const {
  const int k = space_.size(), closer = tests_.untested_columns;
  if (space_.invariant()) return {k, 0, tests_.nearly_final};
  if (!space_.at_limit()) return {tests_.columns, closer, tests_.nearly_final};
  // A limit may have cut the growth short, so that the last test is too close, or there was none.
  const int last = closer > 0 ? closer : tests_.columns,
            before = closer > 0 ? tests_.columns : tests_.smaller_columns;
  const bool too_close = last == 0 || k < soonest_after(last) || !space_.poles().between_rounds();
  return {!too_close ? last : before > 0 ? before : k / 2, 0, tests_.nearly_final};
}

// How many new columns cost as much as one test. A test is some 40 doublings and 60 images of about
// 4k³ operations each. A column is four passes over the basis and a solve with a 2D mesh.
double TestSchedule::columns_per_test() const {
  constexpr double kFlopsPerCube = 400, kFlopsPerSolvedRow = 3000;
  const double n = static_cast<double>(space_.pencil().layout().size()), k = space_.size();
  return kFlopsPerCube * k * k * k / (n * (16 * k + kFlopsPerSolvedRow)) + 0.5 * space_.width();
}

// The test passes once the smaller basis is about good enough and the error has fallen by a margin
// since. So it aims at the first, and then takes one step for the second.
void TestSchedule::plan(const Assessment& assessment) {
  // Convergence tends to quicken over a long way. Up to this size a test of the residual costs less
  // than a step.
  constexpr double kCaution = 0.8, kShortWay = 0.25, kCheapResidual = 300;
  // Multiples of the tolerance: that to aim at, and that which no next test can pass with.
  constexpr double kAim = 1.3, kTooFar = 4;
  const double k = space_.size(), excess = assessment.predicted / rtol_;
  const double most = std::min(4 * columns_per_test(), criterion_.progressing() ? k : 0.3 * k);
  // To the nearest round.
  const double half_round =
      0.5 * space_.width() * static_cast<double>(space_.poles().state().poles.size());
  double growth = excess < 2 ? 0 : most, gap = 0;
  bool nearly_final = excess < kTooFar;
  if (assessment.contraction < 1) {
    const double per_column =
        -std::log(assessment.contraction) / (assessment.columns - assessment.smaller_columns);
    // It halves the tolerance, since a test that just fails costs more than the columns.
    const auto last_step = [&](double from, double size) {
      return std::min({most, std::log(1 + 7 * from) / per_column, kShortWay * size}) - half_round;
    };
    const double way = std::log(excess / kAim) / per_column;
    const double aimed = std::max(kCaution * way, std::min(way, kShortWay * k));
    growth = std::min(
        {std::max(4 * columns_per_test(), way / 2), aimed, criterion_.progressing() ? k : 0.3 * k});
    nearly_final = nearly_final || growth == aimed;
    // Rounding is best measured on the smaller of the two, and is then the work of a second rank.
    const bool two = nearly_final ? !assessment.awaits_rounding : growth <= kShortWay * k;
    if (two && excess >= 2 && !subspace_.uses_samples())
      gap = std::max(nearly_final ? last_step(kAim, k + growth) : growth - half_round, 1.0);
    growth = excess < 2 ? last_step(excess, k) : growth - half_round;
  }
  if (!criterion_.needs_error() || subspace_.follows_tests()) growth = 0;
  const double least = !criterion_.needs_error() && k < kCheapResidual ? 1 : kLeastGrowth * k;
  tests_ = {.columns = assessment.columns,
            .smaller_columns = assessment.smaller_columns,
            .next_columns = static_cast<int>(std::ceil(k + std::max(least, growth))),
            .gap = static_cast<int>(gap),
            .predicted = assessment.predicted,
            .nearly_final = nearly_final};
}

void TestSchedule::retry_soon() {
  tests_.next_columns = soonest_after(space_.size());
  tests_.gap = 0;
}

}  // namespace pdre
