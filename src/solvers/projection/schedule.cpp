#include "solvers/projection/schedule.hpp"

#include <algorithm>
#include <cmath>

namespace pdre {
namespace {

// Two bases are compared only if they differ by this fraction of their columns. An error that falls
// steadily to 1e-6 then falls threefold between them, however slowly it does so.
constexpr double kLeastGrowth = 0.08;

}  // namespace

TestSchedule::TestSchedule(const KrylovSpace& space, const Criterion& criterion, double rtol,
                           bool follows_tests, const SavedState* saved)
    : space_(space), criterion_(criterion), rtol_(rtol), follows_tests_(follows_tests) {
  // Fewer blocks are hardly ever enough.
  constexpr int kBlocksBeforeFirstTest = 8;
  if (criterion.needs_error()) tests_.next_columns = kBlocksBeforeFirstTest * space.width();
  if (saved != nullptr) tests_ = saved->get<Tests>("tests_");
  // The saved basis is tested again, since the tolerance or the times may have changed.
  if (saved != nullptr && tests_.columns == space.size())
    tests_ = {tests_.smaller_columns, 0, space.size()};
}

bool TestSchedule::due() const {
  const bool planned = space_.size() >= tests_.next_columns && space_.size() > tests_.columns &&
                       space_.poles().state().steps > 0 &&
                       (space_.poles().between_rounds() || !criterion_.needs_error());
  return planned || space_.invariant() || space_.at_limit();
}

int TestSchedule::smaller_columns() const {
  const int k = space_.size();
  if (space_.invariant()) return k;
  // A limit may have cut the growth short, so that the last test is too close, or there was none.
  const bool too_close = tests_.columns == 0 || k < (1 + kLeastGrowth) * tests_.columns ||
                         !space_.poles().between_rounds();
  if (!space_.at_limit() || !too_close) return tests_.columns;
  return tests_.smaller_columns > 0 ? tests_.smaller_columns : k / 2;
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
  const double k = space_.size(), excess = assessment.predicted / rtol_;
  double growth = 4 * columns_per_test();
  if (assessment.contraction < 1) {
    const double per_column =
        -std::log(assessment.contraction) / (assessment.columns - assessment.smaller_columns);
    const double way = std::log(excess / 1.3) / per_column;
    growth = excess < 2 ? std::min({growth, std::log(1 + 4 * excess) / per_column, kShortWay * k})
                        : std::min(std::max(growth, way / 2),
                                   std::max(kCaution * way, std::min(way, kShortWay * k)));
    // To the nearest round.
    growth -= 0.5 * space_.width() * static_cast<double>(space_.poles().state().poles.size());
  } else if (excess < 2) {
    growth = 0;
  }
  if (!criterion_.needs_error() || follows_tests_) growth = 0;
  growth = std::min(growth, criterion_.progressing() ? k : 0.3 * k);
  const double least = !criterion_.needs_error() && k < kCheapResidual ? 1 : kLeastGrowth * k;
  tests_ = {assessment.columns, assessment.smaller_columns,
            static_cast<int>(std::ceil(k + std::max(least, growth)))};
}

void TestSchedule::retry_soon() {
  tests_.next_columns = static_cast<int>(std::ceil((1 + kLeastGrowth) * space_.size()));
}

}  // namespace pdre
