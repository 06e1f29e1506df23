#pragma once

#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// A structure whose held displacements follow the others at once, as x = T x̂. In their rows it has
/// states that are coupled to nothing, so that it keeps its size. All functions are collective.
class Elimination {
 public:
  /// Nothing unless a regulator's weight on the whole state has the penalty in it, as the energy
  /// does. The cost would then be that of the penalty's own modes.
  static std::optional<Elimination> of(const ProblemData& problem);

  const PencilSource& source() const { return source_; }
  /// For the Operator of that source.
  Ports ports(const ProblemData& problem, Operator& pencil) const;
  /// Puts the source and its weights on the whole state in.
  void restate(ProblemData& problem) const;
  /// Gives X its held rows, which the gain has not, and counts the error of the elimination.
  void complete(SolutionData& solution, double rtol) const;

 private:
  Elimination(const ProblemData& problem, const Block& free, double error);

  PencilSource source_;
  StateWeights weights_;
  Handle<Mat> t_;
  Block held_bounds_;
  double error_;
};

}  // namespace pdre
