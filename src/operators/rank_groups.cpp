#include "operators/rank_groups.hpp"

#include <numeric>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {

RankGroups::RankGroups(Layout whole, RankPlacement placement)
    : whole_(std::move(whole)), placement_(placement) {
  const Handle<Vec> vector = whole_.empty_vector();
  const PetscInt* starts = nullptr;
  check(VecGetOwnershipRanges(vector, &starts));
  row_starts_.assign(starts, starts + size_of(whole_.comm()) + 1);

  const int rank = rank_of(whole_.comm());
  for (int member = 0; member < placement_.group_size; ++member) {
    if (rank == placement_.first_rank + member) member_ = member;
    if (rank >= first_source(member)) taker_ = placement_.first_rank + member;
  }
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(whole_.comm(), member_ < 0 ? MPI_UNDEFINED : 0, rank, &comm);
  if (member_ < 0) return;
  // The layout keeps PETSc's duplicate of the communicator.
  own_ = Layout(comm, row_starts_[first_source(member_ + 1)] - row_starts_[first_source(member_)],
                whole_.size());
  MPI_Comm_free(&comm);
}

int RankGroups::first_source(int member) const {
  return first_rank_of_member(member, placement_.group_size, size_of(whole_.comm()));
}

CompressedRows RankGroups::hand_out(Mat matrix) const {
  std::vector<PetscInt> rows(own_.local_rows());
  std::iota(rows.begin(), rows.end(), own_.first_row());
  return CompressedRows::of(matrix, rows);
}

Handle<Mat> RankGroups::assemble(const CompressedRows& rows) const {
  return member_ < 0 ? Handle<Mat>() : rows.matrix(own_, own_.size());
}

Block RankGroups::hand_out(const Block& x) const {
  Block part(own_, member_ < 0 ? 0 : x.cols());
  exchange(x, part, true);
  return part;
}

Block RankGroups::collect(const Block& part, int cols) const {
  Block x(whole_, cols);
  exchange(x, part, false);
  return x;
}

// One message for each column of each rank, so that nothing is packed.
void RankGroups::exchange(const Block& whole, const Block& part, bool outwards) const {
  const MPI_Comm comm = whole_.comm();
  PetscMPIInt tag = 0;
  check(PetscCommGetNewTag(comm, &tag));
  std::vector<MPI_Request> requests;
  // The rows that `source` owns in the whole.
  const auto post = [&](bool send, const Block& x, int column, int peer, int source) {
    const auto from = static_cast<int>(row_starts_[source] - x.layout.first_row());
    const auto count = static_cast<int>(row_starts_[source + 1] - row_starts_[source]);
    if (count == 0) return;
    double* data = const_cast<double*>(x.local.data()) + View(x.local).offset(from, column);
    if (send) {
      MPI_Isend(data, count, MPI_DOUBLE, peer, tag, comm, &requests.emplace_back());
    } else {
      MPI_Irecv(data, count, MPI_DOUBLE, peer, tag, comm, &requests.emplace_back());
    }
  };
  for (int j = 0; j < part.cols(); ++j) {
    for (int rank = first_source(member_); rank < first_source(member_ + 1); ++rank)
      post(!outwards, part, j, rank, rank);
  }
  for (int j = 0; j < whole.cols(); ++j) post(outwards, whole, j, taker_, rank_of(comm));
  MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE);
}

}  // namespace pdre
