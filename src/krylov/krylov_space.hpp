#pragma once

#include "krylov/growth.hpp"
#include "krylov/pole_rule.hpp"
#include "problem/capacity.hpp"

namespace pdre {

/// A Growth that a pole rule drives, within the limits of the options and the memory. Whatever
/// grows it is collective.
class KrylovSpace {
 public:
  struct Status {
    int iterations = 0;
    int lost_iterations = 0;  ///< Those for a basis that is gone, which no limit counts.
    double error_left = 1;
    int products = 0;            ///< The steps that were a product alone.
    double first_pole_rate = 0;  ///< The highest in the first round.
    /// Whether the solves go to rounding level.
    bool full_accuracy = false;
    /// Whether each pole of a round starts from the block of the one before.
    bool in_turn = false;

    void fields(const auto& visit) {
      visit("iterations", iterations);
      visit("lost_iterations", lost_iterations);
      visit("error_left", error_left);
      visit("products", products);
      visit("first_pole_rate", first_pole_rate);
      visit("full_accuracy", full_accuracy);
      visit("in_turn", in_turn);
    }
  };

  /// The growth, the operator and the options must outlive this. `facts` need only the horizon, the
  /// axis and the rates. `poles` and `status` are those of an earlier run, or defaults. Throws
  /// OutOfMemory if there is no room for a first step.
  KrylovSpace(Growth& growth, Operator& pencil, const Options& options, PoleFacts facts,
              const PoleState& poles, const Status& status);
  KrylovSpace(const KrylovSpace&) = delete;
  KrylovSpace& operator=(const KrylovSpace&) = delete;

  /// Takes the rule's next steps, and returns the size after each.
  std::vector<int> grow();
  /// Adds directions that the poles would be slow to find, and returns their number.
  int add(Block x);
  /// Tells it the relative error of X, which lets iterative solves stop sooner.
  void relax(double error) { status_.error_left = error > 0 && error < 1 ? error : 1; }

  int size() const { return growth_.size(); }
  int width() const { return growth_.width(); }
  int iterations() const { return status_.iterations; }
  /// Whether projection makes no error: the space is invariant to rounding, or `spans_horizon`.
  bool invariant() const { return growth_.invariant() || spans_horizon(); }
  /// Whether it knows a product for each step of a discrete horizon, and one for the last gain.
  bool spans_horizon() const {
    return facts_.axis.discrete && facts_.is_krylov && status_.products > facts_.horizon + 1;
  }
  bool whole() const { return basis().size() == pencil_.layout().size(); }
  /// Whether -dre_max_it, -dre_max_columns or the memory allows no further step.
  bool at_limit() const;
  /// How many columns the same limits allow a second basis. A low one is meant for this basis.
  int room_beside() const {
    constexpr int kAlwaysAllowed = 300;
    return std::max(std::min(options_.max_columns, capacity_.columns() - basis().size()),
                    kAlwaysAllowed);
  }
  /// Whether a basis that is begun again with `full_accuracy` can be more accurate, if this is the
  /// largest error of a solve so far.
  bool can_be_more_accurate(double solve_error) const;
  /// That of the lowest pole, or the fastest that matters if there is none.
  double lowest_pole_rate() const;

  Operator& pencil() const { return pencil_; }
  const OrthonormalBasis& basis() const { return growth_.basis(); }
  const PoleRule& poles() const { return *poles_; }
  const Status& status() const { return status_; }
  /// What the user should know. A limit is of no interest once the basis is large enough.
  std::vector<std::string> notes(bool large_enough) const;

 private:
  BasisCapacity::Basis shape() const;
  int steps_within(int columns, int taken) const;
  int steps_left() const;
  double solve_rtol() const;
  std::vector<double> safe_among(std::vector<double> poles) const;
  std::vector<int> take(Round round);
  std::vector<int> expand();
  std::vector<int> expand_or_give_up_solves();
  void adapt_poles();

  Growth& growth_;
  Operator& pencil_;
  const Options& options_;
  PoleFacts facts_;
  std::unique_ptr<PoleRule> poles_;
  Status status_;
  BasisCapacity capacity_;
  std::string why_no_memory_;
  std::string why_polynomial_;
};

/// By how much a solve with each pole may lengthen a column, before the pole counts as singular.
std::function<double(double)> most_amplification(const TimeAxis& axis);

/// Collective. About ‖𝒜‖ on the last columns of the basis.
double typical_rate(Operator& pencil, const OrthonormalBasis& basis);

}  // namespace pdre
