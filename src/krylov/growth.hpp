#pragma once

#include <complex>
#include <vector>

#include "linalg/operator.hpp"
#include "linalg/orthonormal_basis.hpp"

namespace pdre {

/// What a KrylovSpace asks of its Growth.
struct Round {
  std::vector<double> poles;  ///< Distinct. kInfinity stands for a product.
  double solve_rtol = 0;      ///< As in ShiftedSystem.
  double error_left = 1;      ///< That of the solution so far.
  double slowest_rate = 0;  ///< The slowest that matters to the solution and that the poles serve.
  int number = 0;
  /// A pole whose solve lengthens a column by more than this is taken to be singular.
  std::function<double(double pole)> most_amplification = {};
};

/// A basis, and a way to extend it by shifted solves. Whatever extends it is collective.
class Growth {
 public:
  virtual ~Growth() = default;

  /// Returns the size after each pole. Throws SingularPole, and may then be called again.
  virtual std::vector<int> expand(const Round& round) = 0;
  /// Adds the new directions in x, and returns their number. They may count in `size` only after
  /// the next round.
  virtual int add(Block x) = 0;

  virtual const OrthonormalBasis& basis() const = 0;
  /// The leading columns of the basis on which the model is known.
  virtual int size() const = 0;
  /// About how many columns a pole adds.
  virtual int width() const = 0;
  /// Whether projection makes no error.
  virtual bool invariant() const = 0;
  /// The eigenvalues of the projected 𝒜. For rank 0 alone.
  virtual std::vector<std::complex<double>> ritz_values() const = 0;
};

}  // namespace pdre
