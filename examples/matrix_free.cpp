// A Riccati equation whose A is never stored: a diagonal of decay rates, A = −diag(1, 4, 9, ...).
// A Pencil that can also solve with A − σI opens the fast bases; with products alone, pdre uses the
// polynomial one.

#include <pdre/pdre.hpp>

#include <stdexcept>

namespace {

constexpr PetscInt n = 1000;

void require(PetscErrorCode code) {
  if (code != 0) throw std::runtime_error("a PETSc call failed");
}

class Modes : public pdre::Pencil {
 public:
  explicit Modes(Mat layout) { require(MatGetOwnershipRange(layout, &first_, &end_)); }

  MPI_Comm comm() const override { return PETSC_COMM_WORLD; }
  PetscInt local_rows() const override { return end_ - first_; }

  void apply_at(Mat x, Mat y) const override {
    scale_rows(x, y, [](double eigenvalue) { return eigenvalue; });
  }

  Solver shifted_solver(double sigma) const override {
    return [this, sigma](Mat b, Mat x) {
      scale_rows(b, x, [sigma](double eigenvalue) { return 1 / (eigenvalue - sigma); });
    };
  }

 private:
  // out = f(A) in.
  void scale_rows(Mat in, Mat out, const std::function<double(double)>& f) const {
    pdre::Handle<Vec> factors;
    PetscScalar* values = nullptr;
    require(MatCreateVecs(in, nullptr, factors.out()));
    require(VecGetArray(factors, &values));
    for (PetscInt i = first_; i < end_; ++i) values[i - first_] = f(-(i + 1.0) * (i + 1.0));
    require(VecRestoreArray(factors, &values));
    require(MatCopy(in, out, SAME_NONZERO_PATTERN));
    require(MatDiagonalScale(out, factors, nullptr));
  }

  PetscInt first_ = 0, end_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
  // The output is the sum of the modes. With B = 0, X(t) is the observability Gramian.
  pdre::Handle<Mat> B, Ct;
  pdre::Handle<Vec> ones, X_ones;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, 1, nullptr, B.out()));
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, Ct.out()));
  Vec column = nullptr;
  PetscCall(MatDenseGetColumnVecWrite(Ct, 0, &column));
  PetscCall(VecSet(column, 1));
  PetscCall(MatDenseRestoreColumnVecWrite(Ct, 0, &column));

  const pdre::Problem problem({.B = B, .Ct = Ct, .pencil = std::make_shared<Modes>(B)});
  const pdre::Solution solution = pdre::solve(problem, pdre::options_from_database());

  const pdre::Matrix Y = solution.Y(1);
  PetscScalar sum = 0;
  PetscCall(MatCreateVecs(B, nullptr, ones.out()));
  PetscCall(VecDuplicate(ones, X_ones.out()));
  PetscCall(VecSet(ones, 1));
  solution.apply(1, ones, X_ones);
  PetscCall(VecSum(X_ones, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s with %d columns, sum of X(1) %.8f\n",
                        to_string(solution.reason()).c_str(), Y.cols(), sum));
  PetscCall(PetscFinalize());
  return solution.converged() ? 0 : 3;
}
