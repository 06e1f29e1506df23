#pragma once

// Which poles come next. Nothing here communicates or solves: a rule is told what is known of the
// spectrum. docs/method.md derives the rational rule.

#include <functional>
#include <limits>
#include <memory>
#include <string>
#include <vector>

#include "dense/time_axis.hpp"
#include "pdre/options.hpp"

namespace pdre {

/// What a rule is told when it is made.
struct PoleFacts {
  double horizon = 1;       ///< May be infinite.
  double fastest_rate = 0;  ///< About the largest magnitude of an eigenvalue that needs a pole.
  double rows = 1;
  int block_size = 1;
  int most_poles = 4;  ///< Factorizations held at one time.
  /// The distance from 0 to the spectrum. It costs a factorization.
  std::function<double()> slowest_rate = {};
  /// A rate that the slowest is not likely to exceed. It costs a product.
  std::function<double()> slow_rate = [] { return std::numeric_limits<double>::infinity(); };
  /// How fast the start block decays at first. It costs a product.
  std::function<double()> initial_decay = [] { return 0; };
  /// False if there are far faster modes, which a product would fill with noise.
  bool products_are_safe = true;
  /// The lowest and the highest frequency of the lightly damped modes, if they are known.
  std::pair<double, double> band = {};
  TimeAxis axis = {};
  /// Whether every round brings new data on all scales, as a weight of full rank does.
  bool full_rank_data = false;
  bool is_krylov = true;  ///< Whether each product adds one more power of 𝒜 times the start.
  bool rings = false;     ///< Whether undamped modes lie far above the overdamped ones.
};

/// All that a rule needs to continue.
struct PoleState {
  Basis basis = Basis::automatic;
  std::vector<double> poles = {};
  int steps = 0;
  int position = 0;  ///< Within the round.
  double fastest_rate = 0;
  double horizon = 0;

  void fields(const auto& visit) {
    visit("basis", basis);
    visit("poles", poles);
    visit("steps", steps);
    visit("position", position);
    visit("fastest_rate", fastest_rate);
    visit("horizon", horizon);
  }
};

/// A list of poles, used in turn. kInfinity stands for a product.
class PoleRule {
 public:
  /// Distinct poles that can be solved for side by side, and the steps that they count as.
  struct Batch {
    std::vector<double> poles;
    int steps;
  };

  /// How often in a row a pole can be moved aside.
  static constexpr int kMostMoves = 6;

  PoleRule(PoleState state, PoleFacts facts);
  virtual ~PoleRule() = default;

  virtual Batch next(int most_steps) const;
  /// The batch has been taken.
  virtual void advance(const Batch& batch);
  /// Called between rounds. `ritz_rates()` gives the ascending rates of the Ritz values.
  virtual void adapt(int /*columns*/, const std::function<std::vector<double>()>& /*ritz_rates*/) {}
  /// Such as "rational basis, poles 20, 900".
  virtual std::string description() const;

  /// The pole has hit an eigenvalue for the `attempt`th time in a row. `norm` is that of 𝒜 on
  /// the basis. False if it cannot be helped.
  bool move_aside(double pole, int attempt, double norm);

  /// Whether each pole has had its turn since this last held.
  bool between_rounds() const { return state_.position == 0; }
  const PoleState& state() const { return state_; }
  /// What the user should know, or nothing.
  const std::string& note() const { return note_; }

 protected:
  /// The rate `multiple`/T, or the least that is safe beside a singular A.
  double least_shift(double multiple) const;

  PoleState state_;
  PoleFacts facts_;
  std::string note_;

 private:
  int repeats() const;
};

/// The kind of basis with which a fresh solve begins.
Basis basis_for(const Options& options, const PoleFacts& facts);

/// The rule for `basis` and `poles` of the options. It continues `saved` unless they ask for
/// another.
std::unique_ptr<PoleRule> make_pole_rule(const Options& options, const PoleFacts& facts,
                                         PoleState saved = {});

}  // namespace pdre
