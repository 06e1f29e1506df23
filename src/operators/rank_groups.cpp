#include "operators/rank_groups.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {

RankGroups::RankGroups(Layout whole, Placement placement)
    : whole_(std::move(whole)), placement_(std::move(placement)) {
  const Handle<Vec> vector = whole_.empty_vector();
  const PetscInt* starts = nullptr;
  check(VecGetOwnershipRanges(vector, &starts));
  row_starts_.assign(starts, starts + size_of(whole_.comm()) + 1);

  const int rank = rank_of(whole_.comm());
  int member = 0;
  for (int group = 0; group < std::ssize(placement_.first_ranks); ++group) {
    const int offset = rank - placement_.first_ranks[group];
    if (offset < 0 || offset >= placement_.group_size) continue;
    group_ = group;
    member = offset;
  }
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(whole_.comm(), group_ < 0 ? MPI_UNDEFINED : group_, rank, &comm);
  if (group_ < 0) return;
  // The layout keeps PETSc's duplicate of the communicator.
  own_ = Layout(comm, first_row(member + 1) - first_row(member), whole_.size());
  MPI_Comm_free(&comm);
}

PetscInt RankGroups::first_row(int member) const {
  return static_cast<PetscInt>(std::int64_t{whole_.size()} * member / placement_.group_size);
}

int RankGroups::first_column(int group, int cols) const {
  const int groups = static_cast<int>(placement_.first_ranks.size());
  return (cols * group + groups - 1) / groups;
}

Handle<Mat> RankGroups::hand_out(Mat matrix) const {
  Handle<IS> rows, all_columns;
  check(ISCreateStride(PETSC_COMM_SELF, own_.local_rows(), own_.first_row(), 1, rows.out()));
  check(ISCreateStride(PETSC_COMM_SELF, whole_.size(), 0, 1, all_columns.out()));
  check(ISSetIdentity(all_columns));
  const IS row_set = rows, column_set = all_columns;
  Mat* pieces = nullptr;
  check(MatCreateSubMatrices(matrix, 1, &row_set, &column_set, MAT_INITIAL_MATRIX, &pieces));
  Handle<Mat> result;
  if (group_ >= 0 && placement_.group_size == 1) {
    check(MatDuplicate(pieces[0], MAT_COPY_VALUES, result.out()));
  } else if (group_ >= 0) {
    check(MatCreateMPIMatConcatenateSeqMat(own_.comm(), pieces[0], own_.local_rows(),
                                           MAT_INITIAL_MATRIX, result.out()));
  }
  check(MatDestroySubMatrices(1, &pieces));
  return result;
}

Block RankGroups::hand_out(const Block& x) const {
  const int cols =
      group_ < 0 ? 0 : first_column(group_ + 1, x.cols()) - first_column(group_, x.cols());
  Block part(own_, cols);
  exchange(x, part, true);
  return part;
}

Block RankGroups::collect(const Block& part, int cols) const {
  Block x(whole_, cols);
  exchange(x, part, false);
  return x;
}

// One message for each column and each pair of ranks whose rows overlap, so that nothing is packed.
void RankGroups::exchange(const Block& whole, const Block& part, bool outwards) const {
  const MPI_Comm comm = whole_.comm();
  PetscMPIInt tag = 0;
  check(PetscCommGetNewTag(comm, &tag));
  std::vector<MPI_Request> requests;
  const auto post = [&](bool send, const Block& x, int column, int peer, PetscInt begin,
                        PetscInt end) {
    const PetscInt first = x.layout.first_row();
    const int from = static_cast<int>(std::max(begin, first) - first);
    const int count = static_cast<int>(std::min<PetscInt>(end - first, x.local.rows())) - from;
    if (count <= 0) return;
    double* data = const_cast<double*>(x.local.data()) + View(x.local).offset(from, column);
    if (send) {
      MPI_Isend(data, count, MPI_DOUBLE, peer, tag, comm, &requests.emplace_back());
    } else {
      MPI_Irecv(data, count, MPI_DOUBLE, peer, tag, comm, &requests.emplace_back());
    }
  };
  for (int j = 0; j < part.cols(); ++j) {
    for (int rank = 0; rank + 1 < std::ssize(row_starts_); ++rank) {
      post(!outwards, part, j, rank, row_starts_[rank], row_starts_[rank + 1]);
    }
  }
  for (int j = 0, group = 0; j < whole.cols(); ++j) {
    while (j >= first_column(group + 1, whole.cols())) ++group;
    for (int member = 0; member < placement_.group_size; ++member) {
      post(outwards, whole, j, placement_.first_ranks[group] + member, first_row(member),
           first_row(member + 1));
    }
  }
  MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE);
}

}  // namespace pdre
