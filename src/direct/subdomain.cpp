#include "direct/subdomain.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {

Subdomain::Subdomain(Mat aij) {
  const MPI_Comm comm = PetscObjectComm(as_object(aij));
  const int rank = rank_of(comm), ranks = size_of(comm);
  const PetscInt* starts = nullptr;
  check(MatGetOwnershipRanges(aij, &starts));
  const PetscInt first = starts[rank], end = starts[rank + 1];
  const auto owner = [&](PetscInt row) {
    return static_cast<int>(std::upper_bound(starts, starts + ranks, row) - starts - 1);
  };

  std::map<PetscInt, std::set<int>> takers;  // The ranks that borrow each shared row.
  Handle<Mat> transposed;
  check(MatTranspose(aij, MAT_INITIAL_MATRIX, transposed.out()));
  for (Mat a : {aij, transposed.get()}) {
    Mat off_rank = nullptr;
    const PetscInt *columns = nullptr, *places = nullptr;
    check(MatMPIAIJGetSeqAIJ(a, nullptr, &off_rank, &columns));
    for (PetscInt i = 0, count = 0; i < end - first; ++i) {
      check(MatGetRow(off_rank, i, &count, &places, nullptr));
      for (PetscInt k = 0; k < count; ++k) {
        const PetscInt j = columns[places[k]];
        takers[std::min(first + i, j)].insert(std::max(rank, owner(j)));
      }
      check(MatRestoreRow(off_rank, i, &count, &places, nullptr));
    }
  }

  std::map<int, double> lenders;
  for (const auto& [row, others] : takers) {
    shared.push_back({row, row < first ? 1 : -static_cast<PetscInt>(others.size())});
    if (row >= first) continue;
    rows.push_back(row);
    ++lenders[owner(row)];
  }
  borrowed = static_cast<int>(rows.size());
  for (PetscInt row = first; row < end; ++row) rows.push_back(row);

  std::vector<double> own;
  for (const auto& [lender, count] : lenders)
    own.insert(own.end(), {1.0 * lender, 1.0 * rank, count});
  const std::vector<double> all = gathered(comm, own);
  for (std::size_t i = 0; i < all.size(); i += 3)
    links.push_back({static_cast<int>(all[i]), static_cast<int>(all[i + 1]), all[i + 2]});
}

Handle<Mat> Subdomain::part_of(Mat aij) const {
  Handle<IS> indices;
  check(ISCreateGeneral(PETSC_COMM_SELF, static_cast<PetscInt>(rows.size()), rows.data(),
                        PETSC_USE_POINTER, indices.out()));
  const IS set = indices;
  Mat* pieces = nullptr;
  check(MatCreateSubMatrices(aij, 1, &set, &set, MAT_INITIAL_MATRIX, &pieces));
  Handle<Mat> part;
  check(MatTranspose(pieces[0], MAT_INITIAL_MATRIX, part.out()));
  check(MatZeroEntries(part));
  check(MatAXPY(part, 1, pieces[0], UNKNOWN_NONZERO_PATTERN));
  check(MatDestroySubMatrices(1, &pieces));
  return part;
}

}  // namespace pdre
