#include "solvers/projection/criterion.hpp"

#include "solvers/projection/samples.hpp"

namespace pdre {
namespace {

class ErrorCriterion : public Criterion {
 public:
  explicit ErrorCriterion(double rtol) : rtol_(rtol) {}

  bool needs_error() const override { return true; }
  bool in_reach(const Assessment& a) const override { return a.generous_error <= allowed(); }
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
  // Rounding noise halves a measure now and then, but hardly fails to do so three times by chance
  // while the method converges.
  constexpr int kTestsWithoutProgress = 3;
  // Above this error an estimate says little about which basis is the better one.
  constexpr double kCredible = 1e-2;
  const double measured = measure(assessment);
  progressing_ = measured < 0.5 * best_;
  tests_without_progress_ =
      progressing_ || !assessment.at_rounding_level ? 0 : tests_without_progress_ + 1;
  if (measured < best_ || (needs_error() && !(best_ < kCredible)) || best_ == kInfinity)
    chosen_ = assessment;
  if (measured < best_) best_ = measured;
  const bool exhausted = growth.invariant || assessment.irreducible ||
                         tests_without_progress_ >= kTestsWithoutProgress;

  Assessment generous = assessment;
  generous.error = assessment.generous_error;
  generous_ = !met(assessment) && exhausted && met(generous);
  if (met(assessment) || generous_) {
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
