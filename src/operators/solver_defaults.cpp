#include "operators/solver_defaults.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "direct/sweep_pc.hpp"
#include "linalg/block.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

// Below this size even the factors of a 3D mesh are cheap.
constexpr PetscInt kAlwaysDirect = 20000;
// Up to this size PETSc's own LU, whose solves are the quickest, also factors quickly enough.
constexpr PetscInt kSmallLu = 50000;

bool available(Mat matrix, MatSolverType package, MatFactorType type) {
  PetscBool found = PETSC_FALSE;
  check(MatGetFactorAvailable(matrix, package, type, &found));
  return found == PETSC_TRUE;
}

// PETSc's own LU does not pivot, so it is left to matrices with a strong diagonal.
bool diagonal_leads_each_row(Mat matrix) {
  const Layout layout = Layout::of_rows(matrix);
  const Block largest = row_magnitudes(matrix, layout);
  const Block diagonal = diagonal_of(matrix);
  bool weak = false;
  for (int i = 0; i < layout.local_rows(); ++i) {
    weak = weak || !(diagonal.local(i, 0) >= largest.local(i, 0) && diagonal.local(i, 0) > 0);
  }
  return !on_any_rank(layout.comm(), weak);
}

bool is_chain(Mat matrix) {
  PetscInt n = 0;
  check(MatGetSize(matrix, &n, nullptr));
  return entry_count(matrix) <= 3.0 * static_cast<double>(n);
}

// PETSc's own LU is the quickest for a chain that needs no pivoting, and MUMPS factored a wave
// equation in 3D three times as fast as UMFPACK.
bool suits_umfpack(Mat matrix) {
  if (diagonal_leads_each_row(matrix)) return !is_chain(matrix);
  return graph_dimension(matrix, Layout::of_rows(matrix)) < 3;
}

// Null if nothing can factor a matrix on several ranks.
MatSolverType default_package(Mat matrix, MatFactorType type, bool first_choice,
                              bool short_of_memory) {
  PetscInt n = 0;
  check(MatGetSize(matrix, &n, nullptr));
  const bool sequential = size_of(PetscObjectComm(as_object(matrix))) == 1;
  if (sequential && first_choice) {
    if (type == MAT_FACTOR_CHOLESKY && available(matrix, MATSOLVERCHOLMOD, type)) {
      return MATSOLVERCHOLMOD;
    }
    // PETSc's LU overshoots while it finds its fill, and scarce memory has been planned with MUMPS.
    const bool fits_in_memory = !short_of_memory || !available(matrix, MATSOLVERMUMPS, type);
    if (((n <= kSmallLu && fits_in_memory) || is_chain(matrix)) && diagonal_leads_each_row(matrix))
      return MATSOLVERPETSC;
  }
  for (const MatSolverType package : {MATSOLVERMUMPS, MATSOLVERUMFPACK, MATSOLVERSUPERLU_DIST}) {
    if (available(matrix, package, type)) return package;
  }
  return sequential ? MATSOLVERPETSC : nullptr;
}

void choose_multigrid(PC pc, TemporaryDefaults& defaults) {
#ifdef PETSC_HAVE_HYPRE
  check(PCSetType(pc, PCHYPRE));
  defaults.set("pc_hypre_boomeramg_coarsen_type", "HMIS");
  defaults.set("pc_hypre_boomeramg_interp_type", "ext+i");
  defaults.set("pc_hypre_boomeramg_P_max", "4");
  defaults.set("pc_hypre_boomeramg_agg_nl", "2");
  // Measured on convection–diffusion in 3D: one plain Gauss–Seidel sweep each way costs half of
  // PETSc's smoother, and the second path makes up for the iterations that it would add.
  defaults.set("pc_hypre_boomeramg_agg_num_paths", "2");
  defaults.set("pc_hypre_boomeramg_no_CF", "1");
  if (!defaults.given("pc_hypre_boomeramg_relax_type_all")) {
    defaults.set("pc_hypre_boomeramg_relax_type_down", "SOR/Jacobi");
    defaults.set("pc_hypre_boomeramg_relax_type_up", "backward-SOR/Jacobi");
  }
#else
  check(PCSetType(pc, PCGAMG));
  static_cast<void>(defaults);
#endif
}

// After the options have had their say on the type of factorization.
void choose_package(PC pc, Mat matrix, const std::string& prefix, bool last_resort,
                    bool short_of_memory) {
  const MatFactorType type = has_type(pc, PCLU) ? MAT_FACTOR_LU : MAT_FACTOR_CHOLESKY;
  MatSolverType package = nullptr;
  if (has_option(prefix, "-pc_factor_mat_solver_type")) {
    check(PCFactorGetMatSolverType(pc, &package));
  } else if ((package = default_package(matrix, type, !last_resort, short_of_memory)) != nullptr) {
    check(PCFactorSetMatSolverType(pc, package));
  } else {
    check(PCSetType(pc, PCREDUNDANT));
    return;
  }
  if (std::string(package) == MATSOLVERPETSC &&
      !has_option(prefix, "-pc_factor_mat_ordering_type")) {
#ifdef PETSC_HAVE_SUITESPARSE
    check(PCFactorSetMatOrderingType(pc, MATORDERINGAMD));
#else
    check(PCFactorSetMatOrderingType(pc, MATORDERINGND));
#endif
  }
  // PCSetFromOptions has chosen an ordering for PETSc's own LU, with which the others fill in
  // badly.
  for (const char* own_ordering : {MATSOLVERMUMPS, MATSOLVERCHOLMOD, MATSOLVERUMFPACK}) {
    if (std::string(package) == own_ordering &&
        !has_option(prefix, "-pc_factor_mat_ordering_type")) {
      check(PCFactorSetMatOrderingType(pc, MATORDERINGEXTERNAL));
    }
  }
}

// How many rows lie within `distance` and within 2·distance edges of a few seed rows, on average.
std::pair<double, double> ball_sizes(Mat matrix, const Layout& layout, int distance) {
  constexpr int kSeeds = 2;
  const Block weights = random_block(layout, 1, 5);
  Block ball(layout, kSeeds);
  for (int j = 0; j < kSeeds; ++j) {
    // Irrational fractions avoid the boundaries of a lexicographically ordered grid.
    const double fraction = std::fmod((j + 1) * 0.6180339887, 1.0);
    const auto row = static_cast<PetscInt>(fraction * layout.size()) - layout.first_row();
    if (row >= 0 && row < layout.local_rows()) ball.local(static_cast<int>(row), j) = 1;
  }
  std::pair<double, double> sizes;
  for (int step = 1; step <= 2 * distance; ++step) {
    const Block reached = product(matrix, ball);
    double count = 0;
    for (int j = 0; j < kSeeds; ++j) {
      for (int i = 0; i < layout.local_rows(); ++i) {
        if (ball.local(i, j) == 0 && reached.local(i, j) == 0) continue;
        ball.local(i, j) = 1 + weights.local(i, 0);
        ++count;
      }
    }
    if (step == distance) sizes.first = sum_over_ranks(layout.comm(), count) / kSeeds;
    if (step == 2 * distance) sizes.second = sum_over_ranks(layout.comm(), count) / kSeeds;
  }
  return sizes;
}

// Neighbourhoods in a mesh of dimension d grow like radius^d. Infinite if they soon fill the graph.
double mesh_dimension(Mat matrix, const Layout& layout) {
  constexpr int kRadius = 5;
  const auto [inner, outer] = ball_sizes(matrix, layout, kRadius);
  if (outer > 0.25 * static_cast<double>(layout.size())) return kInfinity;
  return std::log(outer / inner) / std::log((2 * kRadius + 0.5) / (kRadius + 0.5));
}

bool any_option_begins(const std::string& prefix, std::initializer_list<const char*> beginnings) {
  char* all = nullptr;
  check(PetscOptionsGetAll(nullptr, &all));
  const std::string options = std::string(" ") + all;
  check(PetscFree(all));
  return std::ranges::any_of(beginnings, [&](const char* beginning) {
    return options.find(" -" + prefix + beginning) != options.npos;
  });
}

}  // namespace

bool has_option(const std::string& prefix, const char* name) {
  PetscBool set = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, prefix.c_str(), name, &set));
  return set == PETSC_TRUE;
}

bool has_type(PC pc, const char* type) {
  PetscBool match = PETSC_FALSE;
  check(PetscObjectTypeCompare(as_object(pc), type, &match));
  return match == PETSC_TRUE;
}

TemporaryDefaults::~TemporaryDefaults() {
  for (const auto& name : names_) static_cast<void>(PetscOptionsClearValue(nullptr, name.c_str()));
}

bool TemporaryDefaults::given(const std::string& name) const {
  return has_option(prefix_, ("-" + name).c_str());
}

void TemporaryDefaults::set(const std::string& name, const char* value) {
  if (given(name)) return;
  names_.push_back("-" + prefix_ + name);
  check(PetscOptionsSetValue(nullptr, names_.back().c_str(), value));
}

void set_package_defaults(KSP ksp, TemporaryDefaults& defaults) {
  PC pc = nullptr;
  check(KSPGetPC(ksp, &pc));
  if (has_type(pc, kSweepPc)) return;
  // An indefinite matrix is no news to print: LU is tried next.
  defaults.set("mat_cholmod_print", "0");
  // METIS's own ordering would swallow a SIGTERM.
  defaults.set("mat_cholmod_default_nesdis", "1");
  // Minimum fill is the quickest ordering to compute and to factor by. But its elimination tree
  // gives many ranks little to share, and for a chain it is so deep that MUMPS's stack overflows.
  Mat matrix = nullptr;
  check(KSPGetOperators(ksp, &matrix, nullptr));
  const Layout layout = Layout::of_rows(matrix);
  const int ranks = size_of(layout.comm());
  if (ranks == 1 || (ranks <= kRanksForMinimumFill && factors_completely(ksp) &&
                     has_entries(matrix) && mesh_dimension(matrix, layout) > 1.5)) {
    defaults.set("mat_mumps_icntl_7", "2");
  }
}

double entry_count(Mat matrix) {
  MatInfo info;
  check(MatGetInfo(matrix, MAT_GLOBAL_SUM, &info));
  return info.nz_used;
}

int graph_dimension(Mat matrix, const Layout& layout) {
  if (is_chain(matrix)) return 1;
  if (layout.size() < kAlwaysDirect) return 2;
  const double dimension = mesh_dimension(matrix, layout);
  return dimension > 2.45 ? 3 : dimension > 1.5 ? 2 : 1;
}

// Separators grow like n^(1 − 1/d), so factors stay near n log n up to d = 2.
bool fill_is_too_large(Mat matrix, const Layout& layout) {
  return graph_dimension(matrix, layout) == 3 && diagonal_leads_each_row(matrix);
}

std::string named_preconditioner(const std::string& prefix) {
  std::array<char, 32> type{};
  check(PetscOptionsGetString(nullptr, prefix.c_str(), "-pc_type", type.data(), type.size(),
                              nullptr));
  return type.data();
}

bool sweep_is_named(const std::string& prefix) { return named_preconditioner(prefix) == kSweepPc; }

bool petsc_solver_is_named(const std::string& prefix) {
  return !sweep_is_named(prefix) &&
         (chosen_by_user(prefix) || any_option_begins(prefix, {"pc_factor_", "mat_"}));
}

bool petsc_cycle_is_named(const std::string& prefix) {
  return chosen_by_user(prefix) ||
         any_option_begins(prefix, {"pc_", "mg_", "ksp_type", "ksp_diagonal_scale"});
}

bool chosen_by_user(const std::string& prefix) {
  return has_option(prefix, "-pc_type") || has_option(prefix, "-pc_factor_mat_solver_type");
}

bool factors_completely(KSP ksp) {
  PC pc = nullptr;
  check(KSPGetPC(ksp, &pc));
  return has_type(pc, PCLU) || has_type(pc, PCCHOLESKY) || has_type(pc, PCREDUNDANT) ||
         has_type(pc, kSweepPc);
}

void configure_ksp(KSP ksp, SolverKind kind, bool symmetric, double rtol, bool last_resort,
                   bool short_of_memory, bool by_subdomains) {
  PC pc = nullptr;
  Mat matrix = nullptr;
  const char* prefix = nullptr;
  check(KSPGetPC(ksp, &pc));
  check(KSPGetOperators(ksp, &matrix, nullptr));
  check(KSPGetOptionsPrefix(ksp, &prefix));
  TemporaryDefaults defaults(prefix);
  if (has_option(prefix, "-pc_factor_mat_solver_type")) kind = SolverKind::direct;

  const bool may_sweep = register_sweep_pc() && !last_resort && !short_of_memory &&
                         (by_subdomains || size_of(PetscObjectComm(as_object(ksp))) == 1);
  if (!has_entries(matrix)) {
    check(PCSetType(pc, PCNONE));
  } else if (kind == SolverKind::direct && may_sweep && !petsc_solver_is_named(prefix) &&
             (symmetric || by_subdomains || suits_umfpack(matrix))) {
    check(PCSetType(pc, kSweepPc));
  } else if (kind == SolverKind::direct) {
    // A package that the user names may have no Cholesky.
    const bool cholesky = symmetric && !has_option(prefix, "-pc_factor_mat_solver_type");
    check(PCSetType(pc, cholesky ? PCCHOLESKY : PCLU));
  } else if (kind == SolverKind::multigrid) {
    choose_multigrid(pc, defaults);
  } else {
    check(PCSetType(pc, PCJACOBI));
  }
  check(PCSetFromOptions(pc));

  const bool conjugate_gradients = kind == SolverKind::diagonal && has_type(pc, PCJACOBI);
  // The flexible method saves a cycle of each solve, and keeps twice the vectors.
  const bool flexible =
      kind == SolverKind::multigrid && !short_of_memory && !chosen_by_user(prefix);
  check(KSPSetType(ksp, factors_completely(ksp) ? KSPPREONLY
                        : conjugate_gradients   ? KSPCG
                        : flexible              ? KSPFGMRES
                                                : KSPGMRES));
  if (!factors_completely(ksp) && !has_option(prefix, "-ksp_type")) {
    // So that the method stops on the true residual.
    check(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  }
  const PetscInt iterations = kind == SolverKind::direct || chosen_by_user(prefix) ? 10000 : 300;
  check(KSPSetTolerances(ksp, rtol, 0, PETSC_DEFAULT, iterations));
  check(KSPSetFromOptions(ksp));
  if (has_type(pc, PCLU) || has_type(pc, PCCHOLESKY)) {
    choose_package(pc, matrix, prefix, last_resort, short_of_memory);
  }
}

}  // namespace pdre
