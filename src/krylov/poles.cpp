#include "krylov/poles.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "krylov/spectrum.hpp"

namespace pdre {
namespace {

// Rational poles are spread evenly in the logarithm, about this factor apart.
constexpr double kPoleSpacing = 90;
// The slowest pole comes first, since its solves show where the spectrum ends. It is this multiple
// of 1/T, and moves up if the spectrum ends so far above it that another factorization pays.
constexpr double kSlowestPole = 6;
constexpr double kWorthMoving = 10;
constexpr int kStepsBeforeSpreading = 2;
constexpr int kColumnsBeforeSpreading = 9;
// While the fastest rate times the horizon is below this, one factorization is enough.
constexpr double kMildStiffness = 100;
// A solve with a worse condition number leaves too few digits of the other directions.
constexpr double kNearlySingular = 1e-10;
// With more poles than factorizations, each pole is used so many times in a row.
constexpr int kRun = 4;
constexpr int kMostNudges = 6;

// Two digits make the poles, and with them the basis, the same on any number of ranks.
double rounded(double pole) {
  const double unit = std::pow(10.0, std::floor(std::log10(pole)) - 1);
  return std::round(pole / unit) * unit;
}

}  // namespace

PoleRule::PoleRule(const Options& options, double horizon, const Arnoldi& arnoldi)
    : PoleRule(options, horizon, arnoldi, Matrix()) {}

PoleRule::PoleRule(const Options& options, double horizon, const Arnoldi& arnoldi,
                   const Matrix& state)
    : basis_(options.basis),
      automatic_(options.basis == Basis::automatic && options.poles.empty()),
      horizon_(horizon),
      most_poles_(options.max_factorizations > 0 ? options.max_factorizations
                                                 : LinearSolverSettings().max_factorizations),
      poles_given_(!options.poles.empty()) {
  if (!state.empty()) steps_ = static_cast<int>(state(0, 1));
  const bool continues = !state.empty() && state.cols() > 5 && !poles_given_ &&
                         (automatic_ || static_cast<int>(basis_) == state(0, 0));
  if (!continues) {
    choose(options, arnoldi);
    return;
  }
  basis_ = static_cast<Basis>(state(0, 0));
  position_ = static_cast<int>(state(0, 2));
  fastest_rate_ = state(0, 3);
  const double saved_horizon = state(0, 4);
  poles_.assign(state.data() + 5, state.data() + state.size());
  spread_ = steps_ >= kStepsBeforeSpreading && arnoldi.size() >= kColumnsBeforeSpreading;
  position_ %= run() * static_cast<int>(poles_.size());
  // A much longer horizon brings slower modes into play.
  if (basis_ == Basis::rational && horizon_ > kPoleSpacing * saved_horizon) {
    position_ = 0;
    spread_ = false;
    poles_ = {least_shift(kSlowestPole)};
  }
}

Matrix PoleRule::state() const {
  const Matrix head{{static_cast<double>(basis_), static_cast<double>(steps_),
                     static_cast<double>(position_), fastest_rate_, horizon_}};
  return beside(head, View(poles_.data(), 1, static_cast<int>(poles_.size()), 1));
}

void PoleRule::choose(const Options& options, const Arnoldi& arnoldi) {
  if (basis_ == Basis::polynomial) poles_ = {kInfinity};
  fastest_rate_ = estimate_fastest_rate(arnoldi);
  if (!std::isfinite(fastest_rate_)) throw SolveError("products with A overflow");
  if (fastest_rate_ == 0) fastest_rate_ = std::isfinite(horizon_) ? 1 / horizon_ : 1;
  if (basis_ == Basis::automatic) {
    const bool one_factorization = fastest_rate_ * horizon_ < kMildStiffness || most_poles_ == 1;
    basis_ = one_factorization && !poles_given_ ? Basis::extended : Basis::rational;
  }
  if (basis_ == Basis::rational) {
    poles_ = poles_given_ ? options.poles : std::vector{least_shift(kSlowestPole)};
  }
}

double PoleRule::least_shift(double multiple) const {
  return rounded(std::max(multiple / horizon_, 10 * kNearlySingular * fastest_rate_));
}

// The pole 0 of the paper, unless A is too close to singular for it.
void PoleRule::choose_extended(const Arnoldi& arnoldi) {
  const double shift = least_shift(1);
  if (automatic_) {
    poles_ = {shift};
  } else if (distance_to_spectrum(arnoldi, 0) > kNearlySingular * fastest_rate_) {
    poles_ = {0};
  } else {
    poles_ = {shift};
    note_ = text("A is singular or nearly so: the extended basis solves with A - ", shift, " E");
  }
}

void PoleRule::spread_poles(const Arnoldi& arnoldi) {
  // One or two isolated slow modes are soon in the basis, and hardly count.
  // Below the first pole the Ritz values only say that the spectrum goes on.
  const double ritz = std::max(ritz_rate(arnoldi, 0), ritz_rate(arnoldi, 2) / 30);
  const double slowest = ritz > poles_.front() ? ritz : poles_.front() / kSlowestPole;
  const double range = fastest_rate_ / slowest;
  // The wider the blocks, the sooner the steps that a pole saves pay for its factorization. Large
  // factorizations cost more time, and above all more memory, than the columns that they save.
  constexpr double kLargeModel = 1e5;
  const auto rows = static_cast<double>(arnoldi.pencil().layout().size());
  const double spacing = kPoleSpacing * std::clamp(4.0 / arnoldi.block_size(), 0.3, 1.0) *
                         std::clamp(rows / kLargeModel, 1.0, 10.0);
  const int count =
      range < kPoleSpacing / 6 || most_poles_ == 1
          ? 1
          : std::clamp(static_cast<int>(std::lround(0.2 + std::log(range) / std::log(spacing))), 2,
                       most_poles_);
  const double offset = count > 2 ? 0.42 : 0.55;
  const auto pole = [&](int j) { return rounded(slowest * std::pow(range, (j + offset) / count)); };
  if (pole(0) > kWorthMoving * poles_.front()) {
    arnoldi.pencil().retire(poles_.front());
    poles_ = {pole(0)};
  }
  for (int j = 1; j < count; ++j) poles_.push_back(pole(j));
}

// A pole that hits an eigenvalue moves aside.
int PoleRule::expand(Arnoldi& arnoldi, double& pole) {
  for (int nudges = 0;; ++nudges) {
    try {
      return arnoldi.expand(pole);
    } catch (const SingularShift&) {
      if (nudges == kMostNudges || pole == kInfinity) throw;
      // A chain of integrators has no rate to speak of, and is singular far from its eigenvalue.
      const double least = nudges < 2 ? least_shift(1) : 1e-3 * norm1(arnoldi.projected());
      const double moved = rounded(std::max(std::abs(pole) * (nudges == 0 ? 1.3 : 10), least));
      note_ = text("A - ", pole, " E is singular or nearly so: the pole was moved to ", moved);
      pole = moved;
    }
  }
}

int PoleRule::run() const { return static_cast<int>(poles_.size()) > most_poles_ ? kRun : 1; }

int PoleRule::step_with_poles(Arnoldi& arnoldi) {
  if (basis_ == Basis::extended) {
    if (poles_.empty()) choose_extended(arnoldi);
    const int from_product = steps_ > 0 ? arnoldi.expand(kInfinity) : 0;
    return from_product + expand(arnoldi, poles_.front());
  }
  const int added = expand(arnoldi, poles_.at(position_ / run()));
  if (basis_ == Basis::rational && !poles_given_ && !spread_ &&
      steps_ + 1 >= kStepsBeforeSpreading && arnoldi.size() >= kColumnsBeforeSpreading) {
    spread_poles(arnoldi);
    spread_ = true;
  }
  position_ = (position_ + 1) % (run() * static_cast<int>(poles_.size()));
  return added;
}

int PoleRule::step(Arnoldi& arnoldi) {
  const auto without_solves = [&](const Error& error) {
    basis_ = Basis::polynomial;
    poles_ = {kInfinity};
    position_ = 0;
    note_ = text("the basis is polynomial because ", error.what());
    return arnoldi.expand(kInfinity);
  };
  int added = 0;
  try {
    added = step_with_poles(arnoldi);
  } catch (const NoShiftedSolver& error) {
    if (!automatic_) throw;
    added = without_solves(error);
  } catch (const SolveError& error) {
    if (!automatic_ || !arnoldi.pencil().solves_without_preconditioner()) throw;
    added = without_solves(error);
  }
  ++steps_;
  return added;
}

std::string PoleRule::description() const {
  if (basis_ == Basis::polynomial) return "polynomial basis";
  if (basis_ == Basis::extended) {
    const bool shifted = !poles_.empty() && poles_.front() != 0;
    return shifted ? text("extended basis, shift ", poles_.front()) : "extended basis";
  }
  std::string list;
  for (const double pole : poles_) list += text(list.empty() ? "" : ", ", pole);
  return text("rational basis, ", poles_.size() == 1 ? "pole " : "poles ", list);
}

}  // namespace pdre
