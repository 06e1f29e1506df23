#include "solvers/stepping/closed_loop.hpp"

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre::stepping {

Woodbury::Woodbury(const Block& solved_gain, Block B) : B_(std::move(B)) {
  const Matrix unit = identity(B_.cols()), capacitance = unit - dot(B_, solved_gain);
  const Matrix inverse = from_root(B_.comm(), [&] {
    try {
      return solve_linear(capacitance, unit);
    } catch (const Breakdown&) {
      return Matrix();
    }
  });
  if (inverse.rows() != B_.cols() || !all_finite(inverse)) {
    throw SingularShift("the shifted closed-loop matrix is singular. Try another -dre_dt");
  }
  update_ = solved_gain * inverse;
}

Block Woodbury::correct(Block solution) const {
  add_product(solution.local, 1, update_.local, dot(B_, solution));
  return solution;
}

Block ClosedLoop::apply_at(const Block& x) const {
  Block y = open_.apply_at(x);
  if (F_.cols() > 0) add_product(y.local, -1, F_.local, dot(B_, x));
  return y;
}

Block ClosedLoop::apply_a(const Block& x) const {
  Block y = open_.apply_a(x);
  if (F_.cols() > 0) add_product(y.local, -1, B_.local, dot(F_, x));
  return y;
}

Block ClosedLoop::solve_shifted(double sigma, const Block& b) {
  if (F_.cols() == 0) return open_.solve_shifted(sigma, b);
  auto found = corrections_.find(sigma);
  if (found == corrections_.end()) {
    found = corrections_.emplace(sigma, Woodbury(open_.solve_shifted(sigma, F_), B_)).first;
  }
  return found->second.correct(open_.solve_shifted(sigma, b));
}

}  // namespace pdre::stepping
