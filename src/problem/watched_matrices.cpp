#include "problem/watched_matrices.hpp"

#include <algorithm>
#include <string_view>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/random.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

// Of this rank's part of the product with a fixed vector.
std::size_t hash_of_product(Mat a, bool transposed) {
  Handle<Vec> in, out;
  check(transposed ? MatCreateVecs(a, out.out(), in.out()) : MatCreateVecs(a, in.out(), out.out()));
  PetscInt count = 0;
  check(VecGetLocalSize(in, &count));
  const Matrix probe =
      pseudo_random(static_cast<int>(count), 1, rank_of(PetscObjectComm(as_object(a))));
  PetscScalar* entries = nullptr;
  check(VecGetArray(in, &entries));
  std::copy_n(probe.data(), count, entries);
  check(VecRestoreArray(in, &entries));

  check(transposed ? MatMultTranspose(a, in, out) : MatMult(a, in, out));
  check(VecGetLocalSize(out, &count));
  check(VecGetArray(out, &entries));
  const std::size_t hash = std::hash<std::string_view>()(
      {reinterpret_cast<const char*>(entries), sizeof(PetscScalar) * count});
  check(VecRestoreArray(out, &entries));
  return hash;
}

}  // namespace

WatchedMatrices::WatchedMatrices(const Equation& equation) {
  if (equation.A != nullptr && has_entries(equation.A)) watch("A", equation.A);
  if (equation.E != nullptr && has_entries(equation.E)) watch("E", equation.E);
  watch("B", equation.B);
  watch("C", equation.C, true);
  watch("Ct", equation.Ct);
  watch("Z0", equation.Z0);
  watch("X0", equation.X0);
  watch("G", equation.G);
  watch("M", equation.M);
  watch("damping", equation.damping);
  watch("K", equation.K);
  watch("Cv", equation.Cv, true);
  watch("Bw", equation.Bw);
  watch("Cz", equation.Cz, true);
  watch("state_weight", equation.state_weight.matrix);
  watch("terminal_weight", equation.terminal_weight.matrix);
  watch("initial_covariance", equation.initial_covariance.matrix);
  for (const auto& [list, matrices] : {std::pair{"A_terms", &equation.A_terms.matrices},
                                       {"B_terms", &equation.B_terms.matrices},
                                       {"C_terms", &equation.C_terms.matrices},
                                       {"K_terms", &equation.K_terms.matrices},
                                       {"damping_terms", &equation.damping_terms.matrices},
                                       {"A_samples", &equation.A_samples.matrices}}) {
    for (std::size_t i = 0; i < matrices->size(); ++i)
      watch(text(list, " number ", i + 1), (*matrices)[i], list[0] == 'C');
  }
}

WatchedMatrices::~WatchedMatrices() {
  PetscBool finalized = PETSC_TRUE;
  if (PetscFinalized(&finalized) != 0 || finalized == PETSC_TRUE) return;
  for (const Watched& watched : all_) {
    if (!watched.exists()) continue;
    static_cast<void>(
        PetscObjectCompose(as_object(watched.matrix), watched.token_name().c_str(), nullptr));
  }
}

std::string WatchedMatrices::first_changed(const std::set<std::string>& except) const {
  for (const Watched& watched : all_) {
    if (!watched.exists() || except.contains(watched.name.substr(0, watched.name.find(' '))))
      continue;
    const bool differs =
        hash_of_product(watched.matrix, watched.transposed) != watched.product_hash;
    if (on_any_rank(PetscObjectComm(as_object(watched.matrix)), differs)) return watched.name;
  }
  return {};
}

bool WatchedMatrices::Watched::exists() const {
  PetscInt references = 0;
  return PetscObjectGetReference(as_object(token), &references) == 0 && references > 1;
}

void WatchedMatrices::watch(const std::string& name, Mat a, bool transposed) {
  if (a == nullptr) return;
  Watched watched{name, a, transposed, hash_of_product(a, transposed)};
  check(PetscContainerCreate(PETSC_COMM_SELF, watched.token.out()));
  check(PetscObjectCompose(as_object(a), watched.token_name().c_str(), as_object(watched.token)));
  all_.push_back(std::move(watched));
}

std::string WatchedMatrices::Watched::token_name() const {
  return formatted("pdre_watch_%p", static_cast<void*>(token.get()));
}

}  // namespace pdre
