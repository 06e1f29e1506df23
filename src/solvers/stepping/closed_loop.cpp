#include "solvers/stepping/closed_loop.hpp"

namespace pdre::stepping {

Block ClosedLoop::apply_at(const Block& x) const {
  Block y = open_.apply_at(x);
  if (F_.cols() > 0) add_product(y.local, -1, F_.local, dot(B_, x));
  return y;
}

std::vector<Block> ClosedLoop::solve_each(const std::vector<ShiftedSystem>& systems) {
  if (F_.cols() == 0) return open_.solve_each(systems);
  return solve_in_turn(systems, [&](double pole, const Block& b) {
    if (!corrections_.contains(pole)) {
      corrections_.try_emplace(pole, b.comm(), open_.solve_shifted(pole, F_).local, B_.local);
    }
    return Block(b.layout, corrections_.at(pole).corrected(open_.solve_shifted(pole, b).local));
  });
}

// The real formula, with each rank's imaginary parts below its real ones.
ComplexBlock ClosedLoop::solve_complex(std::complex<double> pole, const Block& b) {
  const auto [real, imaginary] = open_.solve_complex(pole, beside(b, F_));
  const Matrix x = above(real.local, imaginary.local), zero(B_.local.rows(), F_.cols());
  const Matrix times_i = above(-1 * imaginary.local, real.local);
  const View input = columns(B_.local, 0, F_.cols());
  const Matrix solution =
      Woodbury(b.comm(),
               beside(columns(x, b.cols(), F_.cols()), columns(times_i, b.cols(), F_.cols())),
               beside(above(input, zero), above(zero, input)))
          .corrected(copy(columns(x, 0, b.cols())));
  const int count = b.local.rows();
  return {{b.layout, copy(rows(solution, 0, count))},
          {b.layout, copy(rows(solution, count, count))}};
}

}  // namespace pdre::stepping
