#pragma once

#include <memory>
#include <optional>

#include "driver/renumbering.hpp"
#include "operators/make_operator.hpp"
#include "operators/nearby_model.hpp"
#include "problem/problem_data.hpp"
#include "solvers/projection/kept_basis.hpp"

namespace pdre {

/// What solving needs of a model and not of its weights or horizon.
class Workspace {
 public:
  /// Collective. Throws InputError.
  Workspace(const ProblemData& given, const Options& options)
      : Workspace(given, options, Renumbering::of(given, options)) {}
  /// The same with an order of the states that the caller has chosen. Its basis may begin with that
  /// of `earlier`, the solution for another A.
  Workspace(const ProblemData& given, const Options& options, std::optional<Renumbering> order,
            const SolutionData* earlier = nullptr);

  /// Collective. The problem in the order of the Operators. `frozen` takes it so.
  Problem in_order(const Problem& given) const;

  /// Collective. Whether this problem and these options can do with its linear solvers.
  bool serves(const ProblemData& problem, const Options& options) const;
  /// Collective. A matrix-free model shows a change only in its products.
  void remember_products(const ProblemData& problem);
  bool products_have_changed(const ProblemData& problem) const;
  /// Collective. Adapts to a B and a Bw that are not those of the last solve. False if it cannot.
  bool follow_inputs(const ProblemData& problem);
  /// Collective. That of the model with the coefficients of A at these values.
  std::unique_ptr<Operator> frozen(const ProblemData& problem, const Matrix& coefficients) const;

 private:
  Matrix products(const ProblemData& problem) const;
  void find_ports(const ProblemData& problem);

  Type type_;
  LinearSolverSettings settings_;
  Matrix products_, inputs_, outputs_;

 public:
  std::optional<Renumbering> renumbering;
  std::optional<NearbyModel> nearby;  ///< If the Operators and the ports are its own.
  std::unique_ptr<Operator> pencil;
  std::optional<Ports> ports;     ///< If the Operator restates the model,
  ModelTerms terms;               ///< and the terms
  Block Bw;                       ///< and disturbances that go with them.
  bool disturbs_outputs = false;  ///< Whether those have a feedthrough.
  /// A weight on the whole state needs the states that the inputs reach.
  std::unique_ptr<Operator> transposed;
  KeptBasis basis;
};

}  // namespace pdre
