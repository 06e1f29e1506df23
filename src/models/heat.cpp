// Linear finite elements for the heat equation give M x' = K x + F u with
//
//     M = tridiag(1, 4, 1) / (6n),    K = −α n tridiag(−1, 2, −1).
//
// With S = M − Δt K the model has A = −S⁻¹M, which is dense and never formed, and B = Δt S⁻¹F.

#include "core/check.hpp"
#include "models/assembly.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {
namespace {

constexpr double kTimeStep = 0.01;
constexpr double kDiffusivity = 0.05;

// of_m M + of_s S.
Handle<Mat> mass_and_stiffness(const Layout& layout, double of_m, double of_s) {
  const PetscInt n = layout.size();
  const double mass = (of_m + of_s) / (6.0 * n), stiffness = of_s * kTimeStep * kDiffusivity * n;
  return assemble_rows(layout, [&](PetscInt row, std::vector<RowEntry>& entries) {
    if (row > 0) entries.push_back({row - 1, mass - stiffness});
    entries.push_back({row, 4 * mass + 2 * stiffness});
    if (row < n - 1) entries.push_back({row + 1, mass - stiffness});
  });
}

// target = −a x.
void store_negated_product(Mat a, const Block& x, Mat target) {
  Block product = map_columns(x, [&](Vec in, Vec out) { check(MatMult(a, in, out)); });
  scale(product.local, -1);
  check(MatCopy(as_mat(product), target, SAME_NONZERO_PATTERN));
}

class HeatPencil : public Pencil, public std::enable_shared_from_this<HeatPencil> {
 public:
  explicit HeatPencil(const Layout& layout)
      : layout_(layout),
        M_(mass_and_stiffness(layout, 1, 0)),
        S_(mass_and_stiffness(layout, 0, 1)),
        S_solver_(S_, {.prefix = "dre_mass_", .name = "M - dt K", .symmetric = true}) {}

  Block solve_s(const Block& b) const { return S_solver_.solve(b); }

  MPI_Comm comm() const override { return layout_.comm(); }
  PetscInt local_rows() const override { return layout_.local_rows(); }

  // Aᵀ = −M S⁻¹.
  void apply_at(Mat x, Mat y) const override {
    store_negated_product(M_, solve_s(to_block(x, layout_)), y);
  }

  // (A − σI)⁻ᵀ = −S (M + σS)⁻¹.
  Solver shifted_solver(double sigma) const override {
    const auto shifted = std::make_shared<LinearSolver>(
        mass_and_stiffness(layout_, 1, sigma),
        LinearSolver::Settings{.prefix = "dre_", .name = "M + s (M - dt K)", .symmetric = true});
    return [self = shared_from_this(), shifted](Mat b, Mat x) {
      store_negated_product(self->S_, shifted->solve(to_block(b, self->layout_)), x);
    };
  }

  // M and S are symmetric and commute, so A is symmetric.
  std::shared_ptr<const Pencil> transposed() const override { return shared_from_this(); }

 private:
  Layout layout_;
  Handle<Mat> M_, S_;
  mutable LinearSolver S_solver_;
};

}  // namespace

Model heat_model(const Block& F) {
  const auto pencil = std::make_shared<HeatPencil>(F.layout);
  Block B = pencil->solve_s(F);
  scale(B.local, kTimeStep);
  Model model;
  model.equation.pencil = pencil;
  model.equation.B = model.keep(to_mat(B));
  return model;
}

}  // namespace pdre
