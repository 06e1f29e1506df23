#include "solvers/stepping/error_measures.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre::stepping {
namespace {

constexpr int kProbeColumns = 3;

// exp(h𝒜)z to second order, by an A-stable rational function with one double pole.
Block approximate_flow(Operator& pair, double h, Block z) {
  const double pole = pole_for_step(h), theta = h * pole;
  const auto damp = [&](const Block& x) {
    Block y = x;
    add_scaled(y.local, pole, pair.resolvent(pole, x).local);
    return y;
  };
  const Block once = damp(z);
  add_scaled(z.local, -theta, once.local);
  add_scaled(z.local, theta * theta / 2 - theta, damp(once).local);
  return z;
}

}  // namespace

RelativeError::RelativeError(const Block& B, double least_gain) : B_(B), least_gain_(least_gain) {
  const double size = norm(B);
  if (size == 0) {
    B_ = Block(B.layout, 0);
    return;
  }
  scale(B_.local, 1 / size);
  scale(B_.local, agreed(B.comm(), 1 / std::sqrt(norm2(dot(B_, B_)))));
}

double RelativeError::gain_norm(const Ldlt& X) const {
  return agreed(X.comm(), norm(X.D * dot(X.L, B_)));
}

double RelativeError::unit(const Ldlt& X) const {
  const double size = agreed(X.comm(), norm(X.D)), gain = gain_norm(X);
  return gain == 0 ? size : std::max(gain, least_gain_ * size);
}

bool RelativeError::hides_gain(const Ldlt& X) const {
  const double gain = gain_norm(X);
  return gain > 0 && gain < unit(X);
}

double ErrorGrowth::add_step(const StandardForm& equation, Trajectory& trajectory, double error,
                             int step) {
  const MPI_Comm comm = equation.comm();
  const double before = std::exchange(x_norm, agreed(comm, norm(trajectory.cores.front())));
  sum = (x_norm < before ? sum * (x_norm / before) : sum) + error;

  Block& probe = trajectory.probe;
  const double grown = agreed(comm, norm(dot(probe, probe)));
  if (!std::isfinite(sum + grown)) {
    probe = Block(probe.layout, 0);
    return sum = kInfinity;
  }
  if (error > 0) {
    // What compression has dropped is no longer in L, but it stems from the sources. Each column
    // takes in the whole error, since that may lie in a single direction.
    const Block directions = beside(trajectory.L, equation.sources());
    const Matrix mix = pseudo_random(directions.cols(), kProbeColumns, step);
    probe.local = resized(probe.local, probe.local.rows(), kProbeColumns);
    add_product(probe.local, std::sqrt(kProbeColumns * error) / norm(mix), directions.local, mix);
  }
  return std::max(sum, grown + error);
}

void move_probe(const StandardForm& equation, Trajectory& trajectory, double h) {
  if (trajectory.probe.cols() > 0 && equation.has_solves()) {
    ClosedLoop loop = equation.closed_loop(trajectory.newest() * equation.B());
    trajectory.probe = approximate_flow(loop, h, trajectory.probe);
  } else {
    trajectory.probe = Block(equation.layout(), 0);
  }
}

}  // namespace pdre::stepping
