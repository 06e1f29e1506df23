// A user's program, written against the headers of release 0.1. It uses all that they offer to
// users, and has to compile and pass unchanged with every later release.
//
// The model is diagonal, so that each mode has a closed form.

#include <pdre/error.hpp>
#include <pdre/handle.hpp>
#include <pdre/lqr.hpp>
#include <pdre/matrix.hpp>
#include <pdre/options.hpp>
#include <pdre/pdre.hpp>
#include <pdre/pencil.hpp>
#include <pdre/problem.hpp>
#include <pdre/result.hpp>
#include <pdre/solution.hpp>
#include <pdre/solve.hpp>

#include <cmath>
#include <cstdio>
#include <limits>
#include <stdexcept>
#include <type_traits>
#include <utility>

namespace {

using pdre::Handle;
using pdre::Matrix;
using pdre::Reason;

constexpr int n = 24;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

void expect(bool holds, int line) {
  if (!holds) throw std::logic_error("failed at line " + std::to_string(line));
}
#define EXPECT(condition) expect((condition), __LINE__)
#define CALL(call) expect((call) == 0, __LINE__)

bool near(double found, double wanted, double tolerance = 1e-5) {
  return std::abs(found - wanted) <= tolerance * std::abs(wanted);
}

template <class Wanted, class Action>
bool throws(const Action& action) {
  try {
    action();
  } catch (const pdre::Error& error) {
    return dynamic_cast<const Wanted*>(&error) != nullptr && *error.what() != '\0';
  }
  return false;
}

using Entries = std::function<double(int, int)>;

Handle<Mat> matrix(int rows, int cols, const Entries& entry, MatType type = MATDENSE) {
  Handle<Mat> a;
  PetscInt first = 0, end = 0;
  CALL(MatCreate(PETSC_COMM_WORLD, a.out()));
  CALL(MatSetSizes(a, PETSC_DECIDE, PETSC_DECIDE, rows, cols));
  CALL(MatSetType(a, type));
  CALL(MatSetUp(a));
  CALL(MatGetOwnershipRange(a, &first, &end));
  for (int i = first; i < end; ++i) {
    for (int j = 0; j < cols; ++j) {
      if (entry(i, j) != 0) CALL(MatSetValue(a, i, j, entry(i, j), INSERT_VALUES));
    }
  }
  CALL(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
  CALL(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
  return a;
}

Handle<Vec> vector(const std::function<double(int)>& entry) {
  Handle<Vec> x;
  PetscInt first = 0, end = 0;
  CALL(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, n, x.out()));
  CALL(VecGetOwnershipRange(x, &first, &end));
  for (int i = first; i < end; ++i) CALL(VecSetValue(x, i, entry(i), INSERT_VALUES));
  CALL(VecAssemblyBegin(x));
  CALL(VecAssemblyEnd(x));
  return x;
}

Handle<Vec> unit(int index) {
  return vector([index](int i) { return i == index ? 1.0 : 0.0; });
}

Handle<Mat> first_column(double value) {
  return matrix(n, 1, [value](int i, int) { return i == 0 ? value : 0.0; });
}

double entry_of(Mat a, int row, int col) {
  Handle<Vec> column;
  PetscScalar value = 0;
  CALL(MatCreateVecs(a, nullptr, column.out()));
  CALL(MatGetColumnVector(a, column, col));
  CALL(VecDot(column, unit(row), &value));
  return value;
}

double x_of(const pdre::Solution& solution, double t, int row = 0, int col = 0) {
  const Handle<Vec> product = unit(0);
  PetscScalar value = 0;
  solution.apply(t, unit(col), product);
  CALL(VecDot(product, unit(row), &value));
  return value;
}

double a_of(int i) { return -(i + 1.0) * (i + 1.0); }

double e_of(pdre::Mass mass, int i) {
  if (mass == pdre::Mass::identity) return 1;
  return mass == pdre::Mass::general && i % 2 == 1 ? -2 - 0.1 * i : 2 + 0.1 * i;
}

// A has the sign of E, so that every mode is stable.
double a_of(pdre::Mass mass, int i) { return std::copysign(a_of(i), -e_of(mass, i)); }

// Solves e² x' = 2 a e x − e² s x² + w from x(0) = x0.
double scalar_riccati(double t, double a, double e, double s, double w, double x0) {
  const double rate = std::sqrt(a * a + s * w) / std::abs(e), tanh = std::tanh(rate * t);
  return (x0 * rate + (a / e * x0 + w / (e * e)) * tanh) / (rate + (s * x0 - a / e) * tanh);
}

// With B = 0, X0 = 0 and an output that sums the modes.
double gramian(pdre::Mass mass, double t, int i, int j) {
  const double rate = a_of(mass, i) / e_of(mass, i) + a_of(mass, j) / e_of(mass, j);
  return std::expm1(rate * t) / (rate * e_of(mass, i) * e_of(mass, j));
}

// The least that a Pencil has to offer.
class Products : public pdre::Pencil {
 public:
  explicit Products(pdre::Mass mass = pdre::Mass::identity) : mass_(mass) {
    CALL(VecGetLocalSize(unit(0), &rows_));
  }

  MPI_Comm comm() const override { return PETSC_COMM_WORLD; }
  PetscInt local_rows() const override { return rows_; }
  void apply_at(Mat x, Mat y) const override {
    scale_rows(x, y, [this](int i) { return a_of(mass_, i); });
  }

 protected:
  static void scale_rows(Mat in, Mat out, const std::function<double(int)>& factor) {
    CALL(MatCopy(in, out, SAME_NONZERO_PATTERN));
    CALL(MatDiagonalScale(out, vector(factor), nullptr));
  }

  pdre::Mass mass_;
  PetscInt rows_ = 0;
};

class Modes : public Products {
 public:
  Modes(pdre::Mass mass, bool transposable) : Products(mass), transposable_(transposable) {}

  pdre::Pencil::Solver shifted_solver(double sigma) const override {
    return [this, sigma](Mat b, Mat x) {
      scale_rows(b, x, [&](int i) { return 1 / (a_of(mass_, i) - sigma * e_of(mass_, i)); });
    };
  }
  pdre::Mass mass() const override { return mass_; }
  void apply_et(Mat x, Mat y) const override {
    scale_rows(x, y, [this](int i) { return e_of(mass_, i); });
  }
  Solver mass_solver() const override {
    return [this](Mat b, Mat x) { scale_rows(b, x, [this](int i) { return 1 / e_of(mass_, i); }); };
  }
  std::shared_ptr<const pdre::Pencil> transposed() const override {
    return transposable_ ? std::make_shared<Modes>(mass_, true) : Pencil::transposed();
  }

 private:
  bool transposable_;
};

class Failing : public Products {
 public:
  Solver shifted_solver(double /*sigma*/) const override {
    return [](Mat, Mat) { throw pdre::SolveError("no convergence"); };
  }
};

// Only the first mode is driven and seen, with a = −1, e = 2, b = 3, c = 1 and x0 = 1/4.
struct FirstMode {
  static double x(double t) { return scalar_riccati(t, -1, 2, 9 / 4.0, 5, 0.25); }
  static double gain(double t) { return 3 * x(t) * 2 / 4; }

  pdre::Equation equation() const {
    return {.A = A, .E = E, .B = B, .Ct = Ct, .Z0 = Z0, .Q = {{5}}, .R = {{4}}, .final_time = 1};
  }

  Handle<Mat> A = matrix(
      n, n, [](int i, int j) { return i == j ? a_of(i) : 0.0; }, MATAIJ);
  Handle<Mat> E = matrix(
      n, n, [](int i, int j) { return i == j ? 2 + 0.1 * i : 0.0; }, MATAIJ);
  Handle<Mat> B = first_column(3), Ct = first_column(1), Z0 = first_column(0.5);
};

// Every mode is seen and none is driven, so that the basis has to grow.
struct AllModes : FirstMode {
  pdre::Problem problem() const { return pdre::Problem({.A = A, .E = E, .B = zero, .Ct = ones}); }

  Handle<Mat> zero = first_column(0), ones = matrix(n, 1, [](int, int) { return 1.0; });
};

bool is_gramian(const pdre::Solution& solution, pdre::Mass mass = pdre::Mass::positive_definite) {
  return solution.converged() && near(x_of(solution, 1), gramian(mass, 1, 0, 0)) &&
         near(x_of(solution, 0.5, 1, 2), gramian(mass, 0.5, 1, 2), 1e-4);
}

void small_types() {
  Matrix a(2, 3);
  const Matrix b{{1, 2}, {3, 4}}, none;
  a(1, 2) = 5;
  a.data()[0] = 7;
  EXPECT(a.rows() == 2 && a.cols() == 3 && a.size() == 6 && !a.empty() && none.empty());
  EXPECT(a.data()[5] == 5 && a(0, 0) == 7 && a(1, 1) == 0 && b(0, 1) == 2 && b.data()[1] == 3);

  Handle<Vec> first = unit(0), empty;
  Vec raw = first;
  PetscInt references = 0;
  Handle<Vec> shared = Handle<Vec>::share(raw);
  Handle<Vec> moved(std::move(shared));
  empty = std::move(moved);
  CALL(PetscObjectGetReference(reinterpret_cast<PetscObject>(raw), &references));
  EXPECT(references == 2 && empty.get() == raw);
  first.reset();
  CALL(PetscObjectGetReference(reinterpret_cast<PetscObject>(raw), &references));
  EXPECT(references == 1 && first.get() == nullptr && Handle<Vec>::share(nullptr).get() == nullptr);

  static_assert(std::is_base_of_v<std::runtime_error, pdre::Error>);
  EXPECT(throws<pdre::Error>([] { throw pdre::Error("a"); }));
  EXPECT(throws<pdre::InputError>([] { throw pdre::InputError(std::string("b")); }));
  EXPECT(throws<pdre::OutputError>([] { throw pdre::OutputError("c"); }));

  const auto is = [](Reason reason, int number, const char* name) {
    return static_cast<int>(reason) == number && pdre::to_string(reason) == name;
  };
  EXPECT(is(Reason::converged_rtol, 1, "CONVERGED_RTOL"));
  EXPECT(is(Reason::converged_atol, 2, "CONVERGED_ATOL"));
  EXPECT(is(Reason::converged_invariant_subspace, 3, "CONVERGED_INVARIANT_SUBSPACE"));
  EXPECT(is(Reason::diverged_max_it, -1, "DIVERGED_MAX_IT"));
  EXPECT(is(Reason::diverged_stagnation, -2, "DIVERGED_STAGNATION"));
  EXPECT(is(Reason::stopped, -3, "STOPPED"));
}

void check_fields(const pdre::Options& o) {
  EXPECT(o.type == pdre::Type::splitting && o.basis == pdre::Basis::rational);
  EXPECT(o.integrator == pdre::Integrator::bdf && o.bdf_order == 3 && o.dt == 0.125);
  EXPECT(o.steps == 7 && o.times == std::vector{0.5} && o.stop == pdre::Stop::residual);
  EXPECT(o.rtol == 1e-3 && o.all_times && o.atol == 1e-4 && o.max_it == 11 && o.max_columns == 12);
  EXPECT(o.poles.size() == 2 && o.max_factorizations == 2 && o.checkpoint == "a.h5");
  EXPECT(o.checkpoint_interval == 13 && !o.resume && o.wall_time == 14 && o.monitor && !o.view);
  EXPECT(o.converged_reason && o.prefix == "p_" && o.on_progress && o.stop_requested());
}

void initialisers() {
  const auto ignore = [](const pdre::Progress&) {};
  const auto always = [] { return true; };
  // clang-format off
  check_fields({pdre::Type::splitting, pdre::Basis::rational, pdre::Integrator::bdf, 3, 0.125, 7,
                {0.5}, pdre::Stop::residual, 1e-3, true, 1e-4, 11, 12, {1, 2}, 2, "a.h5", 13, false,
                14, true, false, true, "p_", ignore, always});
  check_fields({.type = pdre::Type::splitting, .basis = pdre::Basis::rational,
                .integrator = pdre::Integrator::bdf, .bdf_order = 3, .dt = 0.125, .steps = 7,
                .times = {0.5}, .stop = pdre::Stop::residual, .rtol = 1e-3, .all_times = true,
                .atol = 1e-4, .max_it = 11, .max_columns = 12, .poles = {1, 2},
                .max_factorizations = 2, .checkpoint = "a.h5", .checkpoint_interval = 13,
                .resume = false, .wall_time = 14, .monitor = true, .view = false,
                .converged_reason = true, .prefix = "p_", .on_progress = ignore,
                .stop_requested = always});
  // clang-format on

  const pdre::Options o = pdre::options_from_database();
  EXPECT(o.type == pdre::Type::projection && o.basis == pdre::Basis::automatic);
  EXPECT(o.integrator == pdre::Integrator::exact && o.stop == pdre::Stop::error);
  EXPECT(o.rtol == 1e-6 && o.steps == 100 && o.bdf_order == 2 && !o.monitor && !o.resume);

  CALL(PetscOptionsInsertString(nullptr, "-my_dre_rtol 1e-9 -bad_dre_steps many"));
  const pdre::Options mine = pdre::options_from_database("my_", {.steps = 3});
  EXPECT(mine.rtol == 1e-9 && mine.steps == 3 && mine.prefix == "my_");
  EXPECT(throws<pdre::InputError>([] { pdre::options_from_database("bad_"); }));

  const pdre::Progress named{.iteration = 1,
                             .columns = 2,
                             .time = 3,
                             .error_estimate = 4,
                             .residual_norm = 5,
                             .seconds = 6};
  for (const pdre::Progress& p : {named, pdre::Progress{1, 2, 3, 4, 5, 6}}) {
    EXPECT(p.iteration == 1 && p.columns == 2 && p.time == 3 && p.error_estimate == 4);
    EXPECT(p.residual_norm == 5 && p.seconds == 6);
  }

  const pdre::Reference reference{{0, 1}, {{2}, {3}}};
  const pdre::Response response{{1}, {{2}}, {{3}}, 4};
  const pdre::ProjectedSystem system{{{1}}, {{2}}, {{3}}, {{4}}, {{5}}, response};
  const pdre::ClosedLoop loop{1, response, {.t = {}, .u = {}, .y = {}, .cost = 5}, {{6}}, system};
  EXPECT(reference.times[1] == 1 && reference.values(1, 0) == 3);
  EXPECT(response.t[0] == 1 && response.u(0, 0) == 2 && response.y(0, 0) == 3);
  EXPECT(system.A(0, 0) == 1 && system.B(0, 0) == 2 && system.C(0, 0) == 3 && system.D(0, 0) == 4);
  EXPECT(system.x0(0, 0) == 5 && system.optimal.cost == 4 && loop.predicted_cost == 1);
  EXPECT(loop.controlled.cost == 4 && loop.uncontrolled.cost == 5 && loop.reference(0, 0) == 6);
  EXPECT(loop.projected.has_value());
}

void solution_and_result() {
  const FirstMode model;
  const pdre::Problem problem(model.equation());
  int size = 0, world = 0;
  CALL(MPI_Comm_size(problem.comm(), &size));
  CALL(MPI_Comm_size(PETSC_COMM_WORLD, &world));
  EXPECT(size == world && problem.size() == n && problem.final_time() == 1);
  EXPECT(problem.form() == pdre::Form::control);

  const pdre::Solution solved = pdre::solve(problem);
  pdre::write_result(solved, "result.h5");
  for (const pdre::Solution& solution : {solved, pdre::read_result(problem.comm(), "result.h5")}) {
    EXPECT(solution.converged() && solution.reason() == Reason::converged_invariant_subspace);
    EXPECT(solution.error_estimate() <= 1e-6 && solution.time_error_estimate() == 0);
    EXPECT(solution.times().size() == 101 && !solution.history().empty());
    const Matrix y = solution.Y(0.123);
    const double v = entry_of(solution.V(), 0, 0);
    EXPECT(y.rows() == 1 && near(v * y(0, 0) * v, FirstMode::x(0.123)));
    EXPECT(near(x_of(solution, 1), FirstMode::x(1)));
  }
  // Only for the library to look into, but a program may name them.
  const pdre::Problem copy = problem;  // NOLINT(performance-unnecessary-copy-initialization)
  const pdre::ProblemData& shared = copy.data();
  const pdre::SolutionData& data = solved.data();
  static_assert(std::is_constructible_v<pdre::Solution, std::shared_ptr<const pdre::SolutionData>>);
  EXPECT(&shared == &problem.data() && &data == &pdre::Solution(solved).data());

  EXPECT(throws<pdre::InputError>([&] { pdre::read_result(problem.comm(), "absent.h5"); }));
  EXPECT(throws<pdre::OutputError>([&] { pdre::write_result(solved, "absent/result.h5"); }));
  EXPECT(throws<pdre::InputError>([&] { return pdre::Problem({.A = model.A}).size(); }));
}

void equations() {
  const FirstMode model;
  const Handle<Mat> C = matrix(1, n, [](int, int j) { return j == 0 ? 1.0 : 0.0; });
  const Handle<Mat> X0 = matrix(n, n, [](int i, int j) { return i + j == 0 ? 0.25 : 0.0; });
  // clang-format off
  const pdre::Equation positional{model.A, model.E, model.B, C, nullptr, nullptr, X0, {{5}}, {{4}},
                                  {{0.5}}, {{0.2}}, nullptr, 2, pdre::Form::control};
  const pdre::Equation named{.A = model.A, .E = model.E, .B = model.B, .C = C, .Ct = nullptr,
                             .Z0 = nullptr, .X0 = X0, .Q = {{5}}, .R = {{4}}, .N = {{0.5}},
                             .D = {{0.2}}, .pencil = nullptr, .final_time = 2,
                             .form = pdre::Form::control};
  // clang-format on
  const double r = 4 + 0.2 * 5 * 0.2 + 2 * 0.2 * 0.5, cross = 5 * 0.2 + 0.5;
  const double x = scalar_riccati(2, -1 - 3 * cross / r, 2, 9 / r, 5 - cross * cross / r, 0.25);
  for (const pdre::Equation& equation : {positional, named}) {
    const pdre::Solution solution = pdre::solve(pdre::Problem(equation));
    EXPECT(near(x_of(solution, 2), x));
    EXPECT(near(entry_of(pdre::gain_transposed(solution, 0), 0, 0), (3 * x * 2 + cross) / r));
  }

  pdre::Equation equation = model.equation();
  equation.final_time = kInfinity;
  EXPECT(near(x_of(pdre::solve(pdre::Problem(equation)), kInfinity), FirstMode::x(kInfinity)));

  equation.final_time = 1;
  equation.form = pdre::Form::filter;
  const pdre::Solution filter = pdre::solve(pdre::Problem(equation));
  const double covariance = scalar_riccati(0.5, -1, 2, 1 / 4.0, 45, 0.25);
  EXPECT(near(entry_of(pdre::kalman_gain(filter, 0.5), 0, 0), 2 * covariance / 4));
}

void solvers() {
  const pdre::Problem problem(FirstMode().equation());
  for (const pdre::Type type : {pdre::Type::projection, pdre::Type::bdf_newton, pdre::Type::bdf_adi,
                                pdre::Type::splitting, pdre::Type::dense}) {
    const bool projects = type == pdre::Type::projection;
    const pdre::Solution solution = pdre::solve(
        problem, {.type = type,
                  .integrator = projects ? pdre::Integrator::bdf : pdre::Integrator::exact,
                  .dt = 0.02,
                  .times = {0.5}});
    EXPECT(solution.converged() && solution.times().size() == 3);
    EXPECT(near(x_of(solution, 0.5), FirstMode::x(0.5), 5e-3));
    EXPECT(solution.time_error_estimate() < 5e-3);
  }

  const pdre::Problem wide = AllModes().problem();
  for (const pdre::Basis basis : {pdre::Basis::automatic, pdre::Basis::extended,
                                  pdre::Basis::rational, pdre::Basis::polynomial}) {
    EXPECT(is_gramian(pdre::solve(wide, {.basis = basis, .steps = 2})));
  }
  const pdre::Solution rough = pdre::solve(wide, {.stop = pdre::Stop::residual, .atol = 1e-2});
  EXPECT(rough.reason() == Reason::converged_atol);
  const pdre::Solution cut = pdre::solve(wide, {.max_it = 1});
  EXPECT(!cut.converged() && cut.reason() == Reason::diverged_max_it);
}

void stop_and_resume() {
  const pdre::Problem problem = AllModes().problem();
  std::vector<int> steps;
  pdre::Options options{.steps = 2, .checkpoint = "checkpoint.h5"};
  options.on_progress = [&](const pdre::Progress& line) { steps.push_back(line.iteration); };
  options.stop_requested = [&] { return steps.size() >= 2; };
  const pdre::Solution stopped = pdre::solve(problem, options);
  EXPECT(stopped.reason() == Reason::stopped && stopped.times().empty());

  const std::size_t before = steps.size();
  options.resume = true;
  options.stop_requested = nullptr;
  const pdre::Solution solution = pdre::solve(problem, options);
  EXPECT(is_gramian(solution) && steps.at(before) > steps.at(before - 1));
  EXPECT(solution.history().size() == steps.size());
}

void regulator() {
  const FirstMode model;
  const pdre::Problem problem(model.equation());
  const pdre::Solution solution = pdre::solve(problem);
  const pdre::Regulator law(solution);
  const pdre::RegulatorData& data = law.data();
  EXPECT(&data == &pdre::Regulator(law).data());
  const Handle<Vec> x0 = unit(0);
  const double cost = 4 * FirstMode::x(1);
  EXPECT(near(law.input(0.25, x0).at(0), -FirstMode::gain(0.75)) && near(law.cost(x0), cost));

  const pdre::ProjectedSystem system = law.projected_system(x0);
  EXPECT(near(system.A(0, 0), -0.5) && near(system.C(0, 0) * system.B(0, 0), 1.5));
  EXPECT(near(system.C(0, 0) * system.x0(0, 0), 1) && near(system.optimal.cost, cost, 1e-3));

  const pdre::ClosedLoop loop = pdre::simulate(problem, law, x0);
  EXPECT(near(loop.predicted_cost, cost) && near(loop.controlled.cost, cost, 1e-3));
  EXPECT(near(loop.uncontrolled.cost, 5 * (1 - std::exp(-1.0)) + std::exp(-1.0), 1e-3));
  EXPECT(loop.controlled.t.front() == 0 && near(loop.controlled.y(0, 0), 1));
  EXPECT(near(loop.controlled.u(0, 0), -FirstMode::gain(1)) && loop.projected.has_value());
  pdre::write_result(solution, loop, "loop.h5");
  EXPECT(near(x_of(pdre::read_result(problem.comm(), "loop.h5"), 1), FirstMode::x(1)));

  const pdre::Regulator tracker(solution, {.times = {0, 1}, .values = {{1}, {2}}});
  const pdre::ClosedLoop tracked = pdre::simulate(problem, tracker, x0, "other_");
  EXPECT(near(tracked.controlled.cost, tracked.predicted_cost, 1e-3));
  EXPECT(tracked.reference(0, 0) == 1 && tracker.input(0, x0).at(0) > law.input(0, x0).at(0));
}

void pencils() {
  const AllModes model;
  const auto gramian_problem = [&](std::shared_ptr<const pdre::Pencil> pencil) {
    return pdre::Problem({.B = model.zero, .Ct = model.ones, .pencil = std::move(pencil)});
  };
  const auto products = std::make_shared<Products>();
  EXPECT(products->mass() == pdre::Mass::identity && !products->shifted_solver(1));
  EXPECT(!products->mass_solver() && !products->transposed());
  EXPECT(is_gramian(pdre::solve(gramian_problem(products), {.steps = 2}), pdre::Mass::identity));
  EXPECT(throws<pdre::SolveError>([&] {
    pdre::solve(gramian_problem(std::make_shared<Failing>()), {.basis = pdre::Basis::rational});
  }));

  for (const pdre::Mass mass : {pdre::Mass::positive_definite, pdre::Mass::general}) {
    for (const bool transposable : {false, true}) {
      const auto pencil = std::make_shared<Modes>(mass, transposable);
      EXPECT(is_gramian(pdre::solve(gramian_problem(pencil), {.steps = 2}), mass));

      pdre::Equation equation = model.equation();
      equation.A = equation.E = nullptr;
      equation.pencil = pencil;
      const pdre::Problem problem(equation);
      const pdre::Solution solution = pdre::solve(problem);
      EXPECT(near(entry_of(pdre::gain_transposed(solution, 0), 0, 0), FirstMode::gain(1)));
      equation.form = pdre::Form::filter;
      if (!transposable) {
        EXPECT(throws<pdre::InputError>([&] { pdre::solve(pdre::Problem(equation)); }));
        continue;
      }
      const pdre::ClosedLoop loop = pdre::simulate(problem, pdre::Regulator(solution), unit(0));
      EXPECT(near(loop.controlled.cost, 4 * FirstMode::x(1), 1e-3));
      EXPECT(near(x_of(pdre::solve(pdre::Problem(equation)), 1),
                  scalar_riccati(1, -1, 2, 1 / 4.0, 45, 0.25)));
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
  try {
    for (const auto part : {small_types, initialisers, solution_and_result, equations, solvers,
                            stop_and_resume, regulator, pencils}) {
      part();
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    MPI_Abort(PETSC_COMM_WORLD, 1);
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "all as released\n"));
  PetscCall(PetscFinalize());
  return 0;
}
