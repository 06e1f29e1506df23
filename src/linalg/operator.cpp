#include "linalg/operator.hpp"

#include "linalg/orthonormal_basis.hpp"
#include "linalg/rates.hpp"

namespace pdre {

ComplexBlock Operator::solve_complex(std::complex<double> /*pole*/, const Block& /*b*/) {
  throw NoShiftedSolver("only assembled matrices can be solved with a complex shift");
}

const InnerProduct& Operator::inner_product() {
  if (!inner_product_) inner_product_ = make_inner_product();
  return *inner_product_;
}

// Dependent outputs go before the solve, whose errors would make them look independent.
Block Operator::start_block(const Block& outputs, const Block& z0) {
  return beside(solve_et(OrthonormalBasis(layout()).extend(with_unit_columns(outputs))), z0);
}

Rates Operator::rates() { return estimate_rates(*this); }

Block Operator::solve_shifted(double pole, Block b) {
  std::vector<ShiftedSystem> systems;
  systems.push_back({pole, std::move(b)});
  return std::move(solve_each(systems).front());
}

std::vector<Block> solve_in_turn(const std::vector<ShiftedSystem>& systems,
                                 const std::function<Block(double, const Block&)>& solve) {
  std::vector<Block> solutions;
  for (const auto& [pole, b, rtol] : systems) {
    try {
      solutions.push_back(b.cols() == 0 ? b : solve(pole, b));
    } catch (const SingularShift& singular) {
      throw SingularPole(singular, pole);
    }
  }
  return solutions;
}

}  // namespace pdre
