#include "linalg/woodbury.hpp"

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre {

Woodbury::Woodbury(MPI_Comm comm, View solved_gain, Matrix B) : comm_(comm), B_(std::move(B)) {
  const Matrix unit = identity(B_.cols()), capacitance = unit - b_transposed_times(solved_gain);
  const Matrix inverse = from_root(comm, [&] {
    return unless_it_breaks_down([&] { return solve_linear(capacitance, unit); })
        .value_or(Matrix());
  });
  if (inverse.rows() != B_.cols() || !all_finite(inverse)) {
    throw SingularShift("the shifted closed-loop matrix is singular. Try another -dre_dt");
  }
  update_ = solved_gain * inverse;
}

Matrix Woodbury::b_transposed_times(View x) const {
  Matrix product = tr(B_) * x;
  sum_over_ranks(comm_, product);
  return product;
}

Matrix Woodbury::corrected(Matrix solution) const {
  add_product(solution, 1, update_, b_transposed_times(solution));
  return solution;
}

}  // namespace pdre
