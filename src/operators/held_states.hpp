#pragma once

// States that a penalty holds. An implicit step has it on the diagonal of E. All functions are
// collective.

#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// By what factor the diagonal of E exceeds all that couples a held state to the others, and 0 for
/// those others. One column, or none if no state is held. The matrices are AIJ.
Block penalty_ratios(Mat a, Mat e);

/// For a penalty in the A of a continuous model: the same, but no more than the factor by which the
/// inputs there exceed those elsewhere.
Block input_ratios(Mat a, const Block& B);

/// A model whose held states follow the others at once, as x = T x̂. In their rows it has states
/// that are coupled to nothing, so that it keeps its size and structure.
class Elimination {
 public:
  /// Nothing unless the cost would be that of the penalty's own modes: with a weight on the whole
  /// state of a structure, or in the limit of Crank and Nicolson's steps, which never damp them.
  static std::optional<Elimination> of(const ProblemData& problem);

  const PencilSource& source() const { return source_; }
  /// For the Operator of that source.
  Ports ports(const ProblemData& problem, Operator& pencil) const;
  /// Puts the source and its weights on the whole state in.
  void restate(ProblemData& problem) const;
  /// Gives X its held rows, which the gain has not, and counts the error of the elimination.
  void complete(SolutionData& solution, double rtol) const;

 private:
  explicit Elimination(const Block& yields);
  static std::optional<Elimination> of_structure(const ProblemData& problem, double most);
  static std::optional<Elimination> of_steps(const PencilSource& given, double most);

  PencilSource source_;
  StateWeights weights_;
  Handle<Mat> right_, left_;  ///< T, and the same for the transposed model.
  Block free_;
  double error_;
};

}  // namespace pdre
