#include "lqr/stepper.hpp"

#include <algorithm>
#include <cmath>

#include "core/compat.hpp"
#include "linalg/woodbury.hpp"

namespace pdre {
namespace {

Stepper& stepper_of(void* context) { return *static_cast<Stepper*>(context); }

template <class Object, class Getter>
Stepper& stepper_of(Object object, Getter get_context) {
  void* context = nullptr;
  static_cast<void>(get_context(object, &context));
  return stepper_of(context);
}

Block at_time(const Block& base, const Block& terms, const Piecewise& coefficients, double tau) {
  return coefficients.width > 0 ? with_terms(base, terms, coefficients.at(tau)) : base;
}

}  // namespace

Block SimulatedPlant::force(double tau, const Block& x, const Matrix& u) const {
  Block f = pencil.apply_at(x);
  add_product(f.local, 1, at_time(B, terms.B, terms.of_B, tau).local,
              resized(u, u.rows(), x.cols()));
  const Matrix values = terms.A.empty() ? Matrix() : terms.of_A.at(tau);
  for (int i = 0; i < values.rows(); ++i)
    add_scaled(f.local, values(i, 0), timed_product(terms.A[i]->plain, x).local);
  return f;
}

Signals SimulatedPlant::measure(const Feedback& feedback, double tau, const Block& x,
                                const Matrix& reference) const {
  Signals signals{resized(feedback.input(x), B.cols(), x.cols()),
                  dot(at_time(Ct, terms.Ct, terms.of_C, tau), x), Matrix(1, x.cols())};
  add_product(signals.y, 1, weights.D, signals.u);
  const Matrix of_state = whole_state.running_cost(x);
  for (int j = 0; j < x.cols(); ++j) {
    // From the weights as given, so that the achieved cost also checks their factors.
    const Matrix miss = columns(signals.y, j, 1) - reference;
    const View u = columns(signals.u, j, 1);
    const Matrix rate = tr(miss) * (weights.Q * miss + 2 * View(weights.N * u)) +  //
                        tr(u) * (weights.R * u);
    signals.cost_rate(0, j) = rate(0, 0) + of_state(j, j);
  }
  return signals;
}

Stepper::Stepper(const SimulatedPlant& plant, FeedbackAt law, int columns,
                 const std::string& prefix)
    : plant_(plant), law_(std::move(law)), columns_(columns) {
  const MPI_Comm comm = plant.B.comm();
  const PetscInt local = static_cast<PetscInt>(plant.B.layout.local_rows()) * columns;
  check(VecCreateMPI(comm, local, PETSC_DETERMINE, state_.out()));
  check(VecDuplicate(state_, embedded_.out()));
  check(
      MatCreateShell(comm, local, local, PETSC_DETERMINE, PETSC_DETERMINE, this, jacobian_.out()));
  ts_ = Sdirk::create(comm, prefix);
  set_callbacks();
  if (plant.terms.of_A.width + plant.terms.of_B.width > 0) use_gmres();
  check(TSSetSolution(ts_, state_));
  check(TSSetUp(ts_));
  check(TSViewFromOptions(ts_, nullptr, "-ts_view"));
}

void Stepper::set_callbacks() {
  const auto pre_stage = [](TS ts, PetscReal tau) {
    Stepper& self = stepper_of(ts, TSGetApplicationContext);
    return self.guarded([&] { self.begin_stage(tau); });
  };
  const auto function = [](TS, PetscReal, Vec x, Vec slope, Vec f, void* context) {
    Stepper& self = stepper_of(context);
    return self.guarded([&] { write(self.residual(self.read(x), self.read(slope), true), f); });
  };
  const auto jacobian = [](TS, PetscReal, Vec, Vec, PetscReal shift, Mat, Mat, void* context) {
    stepper_of(context).shift_ = shift;
    return kPetscSuccess;
  };
  const auto multiply = [](Mat shell, Vec in, Vec out) {
    Stepper& self = stepper_of(shell, MatShellGetContext);
    return self.guarded([&] {
      const Block x = self.read(in);
      write(self.residual(x, {x.layout, self.shift_ * View(x.local)}, false), out);
    });
  };
  const auto solve = [](PC pc, Vec in, Vec out) {
    Stepper& self = stepper_of(pc, PCShellGetContext);
    return self.guarded([&] { write(self.solve_stage(self.read(in)), out); });
  };
  const auto post_stage = [](TS ts, PetscReal, PetscInt stage, Vec* x) {
    Stepper& self = stepper_of(ts, TSGetApplicationContext);
    return self.guarded([&] { self.end_stage(static_cast<int>(stage), self.read(x[stage])); });
  };
  check(TSSetApplicationContext(ts_, this));
  check(TSSetPreStage(ts_, pre_stage));
  check(TSSetIFunction(ts_, nullptr, function, this));
  check(TSSetIJacobian(ts_, jacobian_, jacobian_, jacobian, this));
  check(TSSetPostStage(ts_, post_stage));
  set_shell_operation(jacobian_, MATOP_MULT, +multiply);

  check(TSGetKSP(ts_, &ksp_));
  check(KSPGetPC(ksp_, &pc_));
  check(KSPSetType(ksp_, KSPPREONLY));
  check(PCSetType(pc_, PCSHELL));
  check(PCShellSetContext(pc_, this));
  check(PCShellSetApply(pc_, solve));
}

// Steps that are too long for it fail, and so are shortened.
void Stepper::use_gmres() {
  check(KSPSetType(ksp_, KSPGMRES));
  check(KSPSetTolerances(ksp_, 1e-10, 0, 1e5, 300));
}

// An Error is known to all ranks, which let the TS finish its step idly so that it stays usable.
PetscErrorCode Stepper::guarded(const std::function<void()>& work) {
  try {
    if (!failure_) work();
  } catch (const Error&) {
    failure_ = std::current_exception();
  } catch (...) {
    failure_ = std::current_exception();
    return PETSC_ERR_LIB;
  }
  return kPetscSuccess;
}

Block Stepper::read(Vec vector) const {
  Block x(plant_.B.layout, columns_);
  const PetscScalar* values = nullptr;
  check(VecGetArrayRead(vector, &values));
  std::copy_n(values, x.local.size(), x.local.data());
  check(VecRestoreArrayRead(vector, &values));
  return x;
}

void Stepper::write(const Block& x, Vec vector) {
  PetscScalar* values = nullptr;
  check(VecGetArray(vector, &values));
  std::copy_n(x.local.data(), x.local.size(), values);
  check(VecRestoreArray(vector, &values));
}

void Stepper::begin_stage(double tau) {
  // A coefficient may jump at either end of the segment.
  const double margin =
      plant_.terms.any() ? std::min(16 * kEpsilon * plant_.final_time, segment_->length() / 2) : 0;
  tau_ = std::clamp(tau, segment_->start + margin,
                    std::max(segment_->end - margin, segment_->start + margin));
  reference_ = segment_->reference(tau);
  feedback_ = law_(tau_, reference_);
}

// E x' − A x − B u.
Block Stepper::residual(const Block& x, const Block& slope, bool with_feedforward) const {
  Matrix u = feedback_.input(x);
  if (!with_feedforward) add_scaled(u, -1, feedback_.feedforward);
  Block f = plant_.pencil.apply_et(slope);
  add_scaled(f.local, -1, plant_.force(tau_, x, u).local);
  return f;
}

Block Stepper::solve_stage(const Block& b) {
  // Steps that differ by rounding share a factorization, and as a preconditioner far more do.
  const double near = 1 + (plant_.terms.of_A.width + plant_.terms.of_B.width > 0 ? 1.5 : 1e-10);
  auto known = input_responses_.lower_bound(shift_ / near);
  if (known == input_responses_.end() || known->first > shift_ * near) {
    if (input_responses_.size() >= 4) input_responses_.clear();
    known = input_responses_.emplace(shift_, plant_.pencil.solve_shifted(shift_, plant_.B)).first;
  }
  const auto& [shift, response] = *known;
  Block x = plant_.pencil.solve_shifted(shift, b);
  scale(x.local, -1);
  const Woodbury feedback(x.comm(), response.local, feedback_.gain.local);
  // A high gain makes the formula cancel, and one step of refinement restores the digits.
  const Block open_loop = columns(x, 0, 1), closed(x.layout, feedback.corrected(open_loop.local));
  const Matrix miss = open_loop.local - closed.local + response.local * dot(feedback_.gain, closed);
  assign(x.local, 0, 0, closed.local + feedback.corrected(miss));
  return x;
}

void Stepper::end_stage(int stage, const Block& x) {
  step_.signals = plant_.measure(feedback_, tau_, x, reference_);
  const double weight = Sdirk::kWeights.at(stage);
  add_scaled(step_.cost, weight, step_.signals.cost_rate);
  add_scaled(step_.cost_error, weight - Sdirk::kEmbeddedWeights.at(stage), step_.signals.cost_rate);
}

std::optional<Stepper::Step> Stepper::step(const Block& x, const Segment& segment, double tau,
                                           double size) {
  segment_ = &segment;
  step_.cost = step_.cost_error = Matrix(1, columns_);
  write(x, state_);
  check(TSSetTime(ts_, tau));
  check(TSSetTimeStep(ts_, size));
  check(TSSetConvergedReason(ts_, TS_CONVERGED_ITERATING));
  const PetscErrorCode code = TSStep(ts_);
  try {
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  } catch (const SingularShift&) {
    return std::nullopt;
  } catch (const NoShiftedSolver&) {
    use_gmres();
    check(PCSetType(pc_, PCNONE));
    return step(x, segment, tau, size);
  }
  check(code);
  PetscReal reached = 0;
  check(TSGetTime(ts_, &reached));
  if (reached != tau + size) return std::nullopt;

  check(TSEvaluateStep(ts_, Sdirk::kOrder - 1, embedded_, nullptr));
  step_.x = read(state_);
  step_.x_error = {x.layout, step_.x.local - read(embedded_).local};
  scale(step_.cost, size);
  scale(step_.cost_error, size);
  return std::move(step_);
}

void Stepper::monitor(long count, double tau) {
  check(TSMonitor(ts_, static_cast<PetscInt>(count), tau, state_));
}

}  // namespace pdre
