// The linear-quadratic game (Başar and Bernhard, H∞-Optimal Control and Related Minimax Design
// Problems, 1995) by doubling. From zero Y only rises, so it exists over two intervals if and only
// if the I + ZᵀG Z that joins their maps is definite.

#include "reduced/game.hpp"

#include <cmath>

#include "dense/lyapunov.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {
namespace {

// A faint mode may be the one that escapes.
constexpr Truncation kTruncation = Truncation::careful;

// The maps over the horizon times the powers of two, as far as F grows little.
class Maps {
 public:
  Maps(const ReducedEquation& equation, double horizon, bool keeps_all)
      : equation_(equation),
        horizon_(horizon),
        first_(std::ilogb(std::min(longest_short_interval(equation) / horizon, 1.0))),
        top_(first_) {
    for (at(first_); top_ < 0; ++top_) {
      FlowMap next = doubled(at(top_), kTruncation);
      if (!grows_little(next.F.whole())) break;
      if (!keeps_all) maps_.clear();
      maps_[top_ + 1] = std::move(next);
    }
  }

  int first() const { return first_; }
  int top() const { return top_; }
  const FlowMap& at(int level) {
    if (!maps_.contains(level))
      maps_[level] = short_flow(equation_, std::ldexp(horizon_, level), kTruncation);
    return maps_[level];
  }

 private:
  const ReducedEquation& equation_;
  double horizon_;
  int first_, top_;
  std::map<int, FlowMap> maps_;
};

// Rounding moves Y by up to ε‖F‖² in each step.
bool at_rest(const Matrix& before, const Matrix& now) {
  return norm(now - before) <= 1e-9 * norm(now);
}

// Y is the solution from zero plus d dᵀ, which may escape and come back within one step. It is
// infinite where the pivot of d in I + zᵀG z is singular. So the steps are short enough to follow
// that pivot: neither it nor its tangent moves by more than a half.
void follow_initial_value(const ReducedEquation& equation, double horizon, Maps& maps) {
  constexpr double kMostChange = 0.5;
  // By then an unstable mode has grown from any rounding error to the size of Y.
  constexpr double kLeastRepetitions = 64;
  Matrix z(equation.size(), 0), d = equation.Z0, earlier;
  const int rank = d.cols();
  double next_look = std::ldexp(kLeastRepetitions / 2, maps.top());
  int level = rank > 0 ? maps.first() : maps.top();
  for (double done = 0; done < 1;) {
    level = std::min({level, maps.top(), std::ilogb(1 - done)});
    const double step = std::ldexp(1.0, level);
    if (done + step == done) throw Breakdown("the disturbance makes the cost unbounded");
    const FlowMap& map = maps.at(level);
    if (rank > 0) {
      const Matrix both = beside(z, d), root = root_of_loop(map, both);
      const Matrix pivot = outer(tr(part(root, z.cols(), z.cols(), rank, rank)));
      const Matrix slope = outer(tr(d) * equation.B) - outer(tr(d) * equation.disturbance);
      if (std::max(norm(pivot - identity(rank)), step * horizon * norm(slope)) > kMostChange) {
        --level;
        continue;
      }
      d = map.F.transposed_times(columns(divide_triangular(both, root), z.cols(), rank));
      if (!all_finite(d)) throw Breakdown("the solution overflows");
    }
    z = image_of(map, z, kTruncation);
    done += step;
    ++level;
    if (done < next_look) continue;
    Matrix y = outer(beside(z, d));
    if (!earlier.empty() && at_rest(earlier, y)) return;
    earlier = std::move(y);
    next_look *= 2;
  }
}

bool has_settled(const FlowMap& map) { return norm(map.F.whole()) < 1e-9; }

// That over all time, unless F grows too much on the way.
FlowMap longest_map(const ReducedEquation& equation) {
  constexpr int kMostDoublings = 200;
  FlowMap map = short_flow(equation, longest_short_interval(equation), kTruncation);
  for (int doublings = 0; !has_settled(map); ++doublings) {
    if (doublings == kMostDoublings) throw Breakdown("the solution does not settle");
    FlowMap next = doubled(map, kTruncation);
    if (!grows_little(next.F.whole())) break;
    map = std::move(next);
  }
  return map;
}

// The equation of Y − y, but for its constant term.
void centre_on(ReducedEquation& equation, const Symmetric& y) {
  add_product(equation.A, -1, equation.B, tr(y * equation.B));
  if (equation.disturbance.cols() > 0)
    add_product(equation.A, 1, equation.disturbance, tr(y * equation.disturbance));
}

class GameFlow : public ExactDynamics {
 public:
  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    if (!times.empty()) require_no_escape(equation, times.back());
    return ExactDynamics::integrate(equation, std::move(times), hints);
  }

  std::optional<Matrix> residual(const ReducedEquation& equation, const Matrix& y,
                                 View p) const override {
    const auto compressed = [&](const Matrix& a) { return congruence(tr(p), congruence(p, a)); };
    return ExactDynamics::residual(equation, y, p).value() +
           outer(compressed(y) * equation.disturbance) -
           compressed(outer(y * equation.disturbance));
  }
};

class GameLimit : public Dynamics {
 public:
  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    ReducedEquation undisturbed = equation;
    undisturbed.disturbance = {};
    const Value y = plain_->integrate(undisturbed, std::move(times), hints)->next();
    return constant_integration(Symmetric::of_matrix(game_limit(equation, y.whole())));
  }

  std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                   bool starts_at_zero) const override {
    return plain_->sample_times(stored_times, fastest_rate, starts_at_zero);
  }

  std::optional<Matrix> residual(const ReducedEquation& equation, const Matrix& y,
                                 View p) const override {
    return plain_->residual(equation, y, p).value() +
           outer(congruence(tr(p), congruence(p, y)) * equation.disturbance);
  }

 private:
  std::unique_ptr<Dynamics> plain_ = algebraic_dynamics({}, false);
};

template <class Base>
class GivingUp : public Base {
 public:
  Obstacle obstacle(const ReducedEquation& /*equation*/, const Defect& /*defect*/) const override {
    return {0};
  }
  std::string failure(const Obstacle& obstacle, bool /*basis_may_grow*/) const override {
    return obstacle.cause.empty() ? "no projected game had a solution"
                                  : "the game has no solution for any gamma: " + obstacle.cause;
  }
};

}  // namespace

void require_no_escape(const ReducedEquation& equation, double horizon) {
  if (equation.size() == 0 || norm(equation.disturbance) == 0 || horizon == 0) return;
  Maps maps(equation, horizon, equation.Z0.cols() > 0);
  follow_initial_value(equation, horizon, maps);
}

// Where F grows too much to be doubled, the rest of the way is again a rise from zero, with the
// slope FᵀCᵀC F. Each new centre has amplified a faint unstable mode tenfold or more.
Matrix limit_from_zero(ReducedEquation equation) {
  constexpr int kMostCentres = 40;
  Matrix z(equation.size(), 0);
  if (equation.size() == 0) return z;
  for (int centres = 0; centres < kMostCentres; ++centres) {
    const FlowMap map = longest_map(equation);
    z = beside(z, map.Z);
    if (has_settled(map)) return z;
    equation.C = equation.C * map.F.whole();
    centre_on(equation, Symmetric::of_factor(map.Z));
  }
  throw Breakdown("the solution does not settle");
}

// From zero Y is all factors, which keep a mode that is a rounding error of Y itself. But it misses
// the unstable modes that the cost does not see. From the undisturbed solution Y rises with the
// slope Y W WᵀY, which sees every mode that W makes unstable.
Matrix game_limit(const ReducedEquation& equation, const Matrix& undisturbed) {
  if (norm(equation.disturbance) == 0) return undisturbed;
  if (const FlowMap map = longest_map(equation); has_settled(map)) return outer(map.Z);
  ReducedEquation rise = equation;
  rise.C = tr(equation.disturbance) * undisturbed;
  centre_on(rise, Symmetric::of_matrix(undisturbed));
  return undisturbed + outer(limit_from_zero(std::move(rise)));
}

double least_gamma(ReducedEquation equation, const Matrix& bw, double horizon, double rtol,
                   double guess) {
  // Beyond this logarithm the square of the disturbance leaves the range of doubles.
  constexpr double kWidest = 250;
  equation.disturbance = {};
  const Matrix undisturbed =
      std::isinf(horizon)
          ? algebraic_dynamics({}, false)->integrate(equation, {kInfinity}, {})->next().whole()
          : Matrix();
  const auto solvable = [&](double logarithm) {
    equation.disturbance = std::exp(-logarithm) * View(bw);
    try {
      std::isinf(horizon) ? void(game_limit(equation, undisturbed))
                          : require_no_escape(equation, horizon);
      return true;
    } catch (const Breakdown&) {
      return false;
    }
  };
  double low = -kInfinity, high = kInfinity;
  double trial = guess > 0 ? std::log(guess) : 0, stride = guess > 0 ? 0.99 * rtol : 1;
  for (; std::isinf(high - low); stride *= stride < 1 ? 8 : 2) {
    if (trial < -kWidest) return 0;
    if (trial > kWidest) throw Breakdown("the game has no solution for any gamma");
    (solvable(trial) ? high : low) = trial;
    trial += std::isinf(low) ? -stride : stride;
  }
  for (trial = (low + high) / 2; high - low > rtol && low < trial && trial < high;
       trial = (low + high) / 2)
    (solvable(trial) ? high : low) = trial;
  return std::exp(high);
}

std::unique_ptr<Dynamics> game_dynamics(double horizon) {
  if (std::isinf(horizon)) return std::make_unique<GivingUp<GameLimit>>();
  return std::make_unique<GivingUp<GameFlow>>();
}

}  // namespace pdre
