// A state can grow under an A(t) that is stable at every time, as in parametric resonance. Only
// w' = 𝒜(t)w itself shows that. Every mode has a weight of the order of 1 in a probe, so steps with
// errors well below 1 follow them all.
//
// The steps are those of the L-stable SDIRK method of order 4 in Hairer and Wanner, Solving
// Ordinary Differential Equations II, section IV.6. The mean of A preconditions their stages.

#include "solvers/projection/carried_probes.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <set>

#include "core/mpi.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

constexpr int kStages = 5;
constexpr double kDiagonal = 1.0 / 4;
using Row = std::array<double, kStages>;
constexpr std::array<Row, kStages> kBelowDiagonal{
    {{},
     {1.0 / 2},
     {17.0 / 50, -1.0 / 25},
     {371.0 / 1360, -137.0 / 2720, 15.0 / 544},
     {25.0 / 24, -49.0 / 48, 125.0 / 16, -85.0 / 12}}};
constexpr Row kPoints{1.0 / 4, 3.0 / 4, 11.0 / 20, 1.0 / 2, 1};
constexpr Row kErrorWeights{-3.0 / 16, -27.0 / 32, 25.0 / 32, 0, 1.0 / 4};

class ProbeStepper {
 public:
  ProbeStepper(const Task& task, const Piecewise& coefficients)
      : task_(task), coefficients_(coefficients) {}
  ProbeStepper(const ProbeStepper&) = delete;
  ProbeStepper& operator=(const ProbeStepper&) = delete;
  ~ProbeStepper() {
    for (const double pole : poles_) task_.pencil.retire(pole);
  }

  // In the inner product, for each pair of columns.
  Matrix products(const Block& x, const Block& y) const {
    return agreed(x.comm(), dot(x, task_.pencil.inner_product().weighted(y)));
  }

  // The step of a discrete model that begins with these coefficients.
  void iterate(Block& w, const Matrix& values) const {
    w = task_.pencil.solve_et(with_terms(task_.pencil.apply_at(w), w, values));
  }

  // Takes a step, and returns its error over the tolerance.
  double try_step(Block& w, double start, double length, double tolerance) {
    // The weights of the stages amplify the errors of their solves some tens of times.
    constexpr double kSolveShare = 0.03;
    const double shift = 1 / (kDiagonal * length);
    choose_pole(shift);
    std::vector<Matrix> changes;
    Block stage = w, error(w.layout, w.cols());
    for (int i = 0; i < kStages; ++i) {
      Block known = w;
      for (int j = 0; j < i; ++j) add_scaled(known.local, kBelowDiagonal[i][j], changes[j]);
      const Matrix values =
          coefficients_.at(start + kPoints[i] * length, coefficients_.piece_at(start + length / 2));
      if (!solve_stage(stage, known, shift, values, kSolveShare * tolerance)) return kInfinity;
      changes.push_back((1 / kDiagonal) * View(stage.local - known.local));
      add_scaled(error.local, kErrorWeights[i], changes.back());
    }
    // The embedded method does not damp fast modes.
    error = solved(task_.pencil.apply_et(error));
    const double ratio = pole_ * std::sqrt(square_of(error)) / tolerance;
    w = std::move(stage);
    return ratio;
  }

 private:
  // A pole that is off by 4 takes a few more iterations, which cost less than a factorization.
  void choose_pole(double shift) {
    constexpr double kRatio = 16;
    const double lowest = 100 / task_.problem.final_time;
    pole_ = lowest * std::pow(kRatio, std::round(std::log(shift / lowest) / std::log(kRatio)));
    poles_.insert(pole_);
  }

  // Summed over the columns.
  std::vector<double> products_with(const Block& x, const std::vector<const Block*>& others) const {
    const Matrix weighted = task_.pencil.inner_product().weighted(x).local;
    Matrix sums(static_cast<int>(others.size()), 1);
    for (int j = 0; j < sums.rows(); ++j) {
      sums(j, 0) = std::inner_product(weighted.data(), weighted.data() + weighted.size(),
                                      others[j]->local.data(), 0.0);
    }
    sum_over_ranks(x.comm(), sums);
    return entries_of(agreed(x.comm(), sums));
  }
  double square_of(const Block& x) const { return products_with(x, {&x}).front(); }

  Block with_terms(Block forces, const Block& v, const Matrix& values) const {
    for (int i = 0; i < values.rows(); ++i) {
      add_scaled(forces.local, values(i, 0),
                 timed_product(task_.problem.terms.A[i]->transposed, v).local);
    }
    return forces;
  }

  Block solved(Block forces) const {
    return task_.pencil.solve_each({{pole_, std::move(forces), 1e-6}}).front();
  }

  // (shift − 𝒜(t))x = shift·known, by conjugate residuals from the given x on.
  bool solve_stage(Block& x, const Block& known, double shift, const Matrix& values,
                   double tolerance) const {
    constexpr std::size_t kMostIterations = 20;
    const auto image_of = [&](const Block& v, const Matrix& of_mass) {
      Block forces = with_terms(task_.pencil.apply_et({v.layout, of_mass}), v, values);
      return Block(v.layout, v.local + solved(std::move(forces)).local);
    };
    Block residual = image_of(x, (pole_ - shift) * View(x.local) + shift * View(known.local));
    scale(residual.local, -1);
    std::vector<Block> directions, images;
    for (double left = square_of(residual); !(left <= tolerance * tolerance);) {
      if (images.size() == kMostIterations) return false;
      Block direction = residual,
            image = image_of(residual, (pole_ - shift) * View(residual.local));
      // One reduction gives all, since the residual is orthogonal to the earlier images.
      std::vector<const Block*> others{&image, &residual};
      for (const Block& old : images) others.push_back(&old);
      const std::vector<double> shares = products_with(image, others);
      double square = shares[0];
      for (std::size_t j = 0; j < images.size(); ++j) {
        add_scaled(direction.local, -shares[j + 2], directions[j].local);
        add_scaled(image.local, -shares[j + 2], images[j].local);
        square -= shares[j + 2] * shares[j + 2];
      }
      if (!(square > 1e-12 * shares[0])) return false;
      add_scaled(x.local, shares[1] / square, direction.local);
      add_scaled(residual.local, -shares[1] / square, image.local);
      left -= shares[1] * shares[1] / square;
      directions.emplace_back(x.layout, (1 / std::sqrt(square)) * View(direction.local));
      images.emplace_back(x.layout, (1 / std::sqrt(square)) * View(image.local));
    }
    return true;
  }

  const Task& task_;
  const Piecewise& coefficients_;
  double pole_ = 0;
  std::set<double> poles_;
};

// The first stays for the whole horizon. The others are renewed in turn, since a mode may have died
// in them before it begins to grow.
class Probes {
 public:
  Probes(KrylovSpace& space, const ProbeStepper& stepper)
      : space_(space),
        stepper_(stepper),
        reached_(space.basis().columns() * pseudo_random(space.basis().size(), 1, 4)),
        w_(reached_.layout, kCount) {
    for (int i = 0; i < reached_.local.rows(); ++i)
      reached_.local(i, 0) = reached_.local(i, 0) != 0;
    renew(0);
  }

  Block& states() { return w_; }

  // One that is growing stays.
  void renew() {
    const int older = 1 + renewals_ % 2, newer = 2 - renewals_ % 2;
    renew(rises_[older] > rises_[newer] ? newer : older);
  }

  // After each step. Returns the number of columns that the space has gained.
  int note_growth() {
    // No dissipative model rises at all, and the estimate has a margin of about the first factor.
    // At the second the space holds what grows to 1e-3, and it must not hide what grows more
    // slowly.
    constexpr double kNotable = 4, kKnown = 4e3;
    const Matrix squares = stepper_.products(w_, w_);
    int added = 0;
    for (int j = 0; j < kCount; ++j) {
      const double size = std::sqrt(squares(j, j)) * scales_[j];
      least_[j] = std::max(std::min(least_[j], size), 1.0);
      rises_[j] = size / least_[j];
      Block w = columns(w_, j, 1);
      scale(w.local, scales_[j]);
      if (rises_[j] > kNotable) {
        Block outside = w;
        space_.basis().columns().add_product(outside, -1,
                                             agreed(w.comm(), space_.basis().coordinates(w)));
        if (stepper_.products(outside, outside)(0, 0) > std::pow(kNotable * least_[j], 2)) {
          added += space_.add(std::move(outside));
        } else if (rises_[j] > kKnown) {
          w = std::move(outside);
          rises_[j] = 1;
          least_[j] = kInfinity;
        }
      }
      scales_[j] = std::max(rises_[j] / kNotable, 1.0);
      assign(w_.local, 0, j, (1 / scales_[j]) * View(w.local));
    }
    return added;
  }

 private:
  static constexpr int kCount = 3;

  // A mode in rows that the space has never reached has no part in X.
  void renew(int column) {
    const InnerProduct& product = space_.pencil().inner_product();
    Block fresh = with_rows_scaled(product.probes(w_.layout, 1, 60 + renewals_++), reached_, 1);
    if (product.restriction) fresh = product.restriction(fresh);
    assign(w_.local, 0, column, fresh.local);
    least_[column] = kInfinity;
    scales_[column] = rises_[column] = 1;
  }

  KrylovSpace& space_;
  const ProbeStepper& stepper_;
  Block reached_;
  Block w_;  // Each column over its scale, so that one tolerance serves what has grown too.
  std::array<double, kCount> scales_{1, 1, 1}, rises_{}, least_{};
  int renewals_ = 0;
};

}  // namespace

ModesFound add_growth_of_probes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                                const ModeSearch& search, double rate) {
  // A probe is renewed so often, and where the coefficients are far from all values at which one
  // was.
  constexpr double kRenewals = 8, kFar = 0.4, kMostRenewals = 24;
  // Some thousand periods of an oscillation.
  const int most_steps = 10000 + 2 * coefficients.pieces();
  const double horizon = task.problem.final_time, resolved = 0.5 / rate;
  const double first_step = std::max(resolved, 1 / space.poles().state().fastest_rate);
  ProbeStepper stepper(task, coefficients);
  Probes probes(space, stepper);
  ModesFound found{.line = search.line, .holds_for_any_horizon = false};
  std::vector<Matrix> seen{coefficients.at(0)};
  double time = 0, renewed = 0, wanted = first_step;
  for (int steps = 0; time < horizon && !space.whole(); ++steps) {
    found.complete = steps < most_steps && found.added < space.room_beside();
    if (!found.complete) break;
    const auto corner = std::ranges::upper_bound(coefficients.ends, time);
    const Matrix values =
        coefficients.at(time, static_cast<int>(corner - coefficients.ends.begin()) - 1);
    const auto near = [&](const Matrix& other) { return norm(other - values) < kFar; };
    if (time >= renewed + horizon / kRenewals ||
        (std::ranges::none_of(seen, near) && std::ssize(seen) < kMostRenewals)) {
      probes.renew();
      seen.push_back(values);
      renewed = time;
      wanted = std::min(wanted, first_step);
    }
    const bool discrete = task.problem.axis.discrete;
    const double count =
        discrete ? 1 : std::ceil((*corner - time) / std::min(wanted, horizon / kRenewals / 2));
    const double length = (*corner - time) / count;
    // The errors of many steps must not add up to one that detunes a resonance.
    const double tolerance = 0.05 / std::sqrt(1 + steps / 1000.0);
    Block w = probes.states();
    if (discrete) stepper.iterate(w, values);
    double ratio = discrete ? 0.5 : stepper.try_step(w, time, length, tolerance);
    // Steps that follow every mode which may grow need not follow the first moments of the others.
    if (length <= resolved && std::isfinite(ratio)) ratio = std::min(ratio, 0.5);
    const double factor = std::clamp(0.85 * std::pow(ratio, -0.25), 0.3, 4.0);
    wanted = std::max(length * factor, factor > 1.5 ? wanted : 0);
    if (!(ratio <= 1)) continue;
    // Where X decays, so must what is left out of it.
    probes.states().local = std::exp(-std::min(search.line, 0.0) * length) * View(w.local);
    time = count > 1 ? time + length : *corner;
    found.added += probes.note_growth();
  }
  return found;
}

}  // namespace pdre
