#include "solvers/projection/criterion.hpp"

#include "solvers/projection/samples.hpp"

namespace pdre {
namespace {

class ErrorCriterion : public Criterion {
 public:
  explicit ErrorCriterion(double rtol) : rtol_(rtol) {}

  bool needs_error() const override { return true; }
  bool in_reach(const Assessment& a) const override { return a.error_beyond_noise <= allowed(); }
  bool accepts(double error, double /*residual*/) const override { return error <= rtol_; }

 private:
  double allowed() const { return (1 - Accuracy::kCompressionShare) * rtol_; }
  double measure(const Assessment& a) const override { return a.error; }
  bool met(const Assessment& a) const override { return a.complete && a.error <= allowed(); }
  Reason success() const override { return Reason::converged_rtol; }

  double rtol_;
};

// The paper's test.
class ResidualCriterion : public Criterion {
 public:
  explicit ResidualCriterion(double atol) : atol_(atol) {}

  bool needs_error() const override { return false; }
  bool in_reach(const Assessment& a) const override { return a.residual < atol_; }
  bool accepts(double /*error*/, double residual) const override { return residual < atol_; }

 private:
  double measure(const Assessment& a) const override { return a.residual; }
  bool met(const Assessment& a) const override { return a.complete && in_reach(a); }
  Reason success() const override { return Reason::converged_atol; }

  double atol_;
};

}  // namespace

std::optional<Reason> Criterion::judge(const Assessment& assessment, Growth growth) {
  // Rounding noise sets a new record now and then, but a method that converges hardly fails to do
  // so three times in a row.
  constexpr int kTestsWithoutProgress = 3;
  constexpr double kRecord = 0.9;
  // Above this error an estimate says little about which basis is the better one.
  constexpr double kCredible = 1e-2;
  const double measured = measure(assessment);
  progressing_ = measured < 0.5 * best_;
  // The bound on hidden modes may lie far above the rest of the estimate, and falls on its own.
  double& record = records_[assessment.complete ? 1 : 0];
  tests_without_progress_ = measured < kRecord * record || !assessment.at_rounding_level
                                ? 0
                                : tests_without_progress_ + 1;
  record = std::min(record, measured);
  if (measured < best_ || (needs_error() && !(best_ < kCredible)) || best_ == kInfinity)
    chosen_ = assessment;
  if (measured < best_) best_ = measured;
  const bool exhausted = growth.invariant || assessment.irreducible ||
                         tests_without_progress_ >= kTestsWithoutProgress;

  Assessment beyond_noise = assessment;
  beyond_noise.error = assessment.error_beyond_noise;
  met_beyond_noise_ = !met(assessment) && exhausted && met(beyond_noise);
  if (met(assessment) || met_beyond_noise_) {
    chosen_ = assessment;
    return growth.invariant ? Reason::converged_invariant_subspace : success();
  }
  if (exhausted) return Reason::diverged_stagnation;
  return growth.at_limit ? std::optional(Reason::diverged_max_it) : std::nullopt;
}

std::unique_ptr<Criterion> make_criterion(const Options& options) {
  if (options.stop == Stop::residual) return std::make_unique<ResidualCriterion>(options.atol);
  return std::make_unique<ErrorCriterion>(options.rtol);
}

}  // namespace pdre
