// Nested dissection (George, SIAM J. Numer. Anal. 10, 1973) whose upper levels are the ranks.

#include "direct/substructures.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <algorithm>
#include <array>
#include <climits>
#include <map>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "direct/fronts.hpp"

namespace pdre {
namespace {

using Shared = std::vector<Subdomain::Shared>;

SparsePattern pattern_of(Mat a) {
  PetscBool done = PETSC_FALSE;
  PetscInt n = 0;
  const PetscInt *starts = nullptr, *columns = nullptr;
  check(MatGetRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &n, &starts, &columns, &done));
  SparsePattern pattern{{starts, starts + n + 1}, {columns, columns + starts[n]}};
  check(MatRestoreRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &n, &starts, &columns, &done));
  return pattern;
}

void add_at(Matrix& sum, const std::vector<int>& places, const Matrix& term) {
  for (int j = 0; j < term.cols(); ++j) {
    for (int i = 0; i < term.rows(); ++i) sum(places[i], places[j]) += term(i, j);
  }
}

void add_to_rows(Matrix& sum, const std::vector<int>& places, const Matrix& term) {
  for (int j = 0; j < term.cols(); ++j) {
    for (int i = 0; i < term.rows(); ++i) sum(places[i], j) += term(i, j);
  }
}

Matrix rows_at(const Matrix& a, const std::vector<int>& places) {
  Matrix some(static_cast<int>(places.size()), a.cols());
  for (int j = 0; j < some.cols(); ++j) {
    for (int i = 0; i < some.rows(); ++i) some(i, j) = a(places[i], j);
  }
  return some;
}

// Runs `work` on every rank, which returns false for a zero pivot, and agrees on the outcome.
template <class Work>
PCFailedReason attempt(MPI_Comm comm, const Work& work) {
  const std::array kOutcomes{PC_NOERROR,
                             size_of(comm) == 1 ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_SUBPC_ERROR,
                             PC_FACTOR_OUTMEMORY};
  int outcome = 0;
  try {
    outcome = work() ? 0 : 1;
  } catch (const std::bad_alloc&) {
    outcome = 2;
  }
  return kOutcomes[static_cast<int>(max_over_ranks(comm, outcome))];
}

}  // namespace

template <class Item>
void Substructures::send(const Item* items, std::size_t count, int rank) const {
  const char* bytes = reinterpret_cast<const char*>(items);
  for (std::size_t done = 0, all = count * sizeof(Item); done < all; done += INT_MAX) {
    const auto some = static_cast<int>(std::min<std::size_t>(all - done, INT_MAX));
    MPI_Send(bytes + done, some, MPI_BYTE, rank, tag_, comm_);
  }
}

template <class Item>
void Substructures::receive(Item* items, std::size_t count, int rank) const {
  char* bytes = reinterpret_cast<char*>(items);
  for (std::size_t done = 0, all = count * sizeof(Item); done < all; done += INT_MAX) {
    const auto some = static_cast<int>(std::min<std::size_t>(all - done, INT_MAX));
    MPI_Recv(bytes + done, some, MPI_BYTE, rank, tag_, comm_, MPI_STATUS_IGNORE);
  }
}

// Adds a step for each join that this rank hosts, and returns the number of levels.
int Substructures::plan(const Subdomain& subdomain) {
  const RankTree tree(size_of(comm_), subdomain.links);
  const int rank = rank_of(comm_);
  Shared left = subdomain.shared;
  for (const Join& join : tree.joins) {
    std::size_t count = left.size();
    if (join.guest == rank) {
      as_guest_ = join;
      send(&count, 1, join.host);
      send(left.data(), count, join.host);
    }
    if (join.host != rank) continue;
    receive(&count, 1, join.guest);
    Shared guests(count);
    receive(guests.data(), count, join.guest);

    const Shared own = std::exchange(left, {});
    std::map<PetscInt, PetscInt> counts, places;
    for (const Shared* side : {&own, static_cast<const Shared*>(&guests)}) {
      for (const auto& [row, share] : *side) counts[row] += share;
    }
    Step& step = steps_.emplace_back(Step{join});
    for (const auto& [row, sum] : counts) {
      if (sum == 0) places[row] = step.eliminated++;
      if (sum != 0) left.push_back({row, sum});
    }
    step.size = step.eliminated;
    for (const auto& [row, sum] : left) places[row] = step.size++;
    for (const auto& [row, share] : own) step.own_places.push_back(static_cast<int>(places[row]));
    for (const auto& [row, share] : guests)
      step.guest_places.push_back(static_cast<int>(places[row]));
  }
  return tree.joins.back().level;
}

// The entries among the `borrowed` first rows count on other ranks.
bool Substructures::factor_own(Mat part, const std::vector<int>& boundary, int borrowed) {
  SparsePattern pattern = pattern_of(part);
  if (pattern.size() == 0) return true;
  analysis_ = Analysis::of(std::move(pattern), boundary);
  const PetscScalar* values = nullptr;
  check(MatSeqAIJGetArrayRead(part, &values));
  std::optional<SparseFactors> factors = analysis_->factor(values, borrowed);
  check(MatSeqAIJRestoreArrayRead(part, &values));
  if (factors) steps_.front().factors = std::move(*factors);
  return factors.has_value();
}

PCFailedReason Substructures::factor_steps(Mat aij) {
  if (size_of(comm_) == 1) return attempt(comm_, [&] { return factor_own(aij, {}, 0); });
  check(PetscCommGetNewTag(comm_, &tag_));
  const Subdomain subdomain(aij);
  const int levels = plan(subdomain);
  PCFailedReason failure = attempt(comm_, [&, part = subdomain.part_of(aij)] {
    std::vector<int> boundary;
    for (const auto& [row, count] : subdomain.shared) {
      boundary.push_back(
          static_cast<int>(std::ranges::lower_bound(subdomain.rows, row) - subdomain.rows.begin()));
    }
    return factor_own(part, boundary, subdomain.borrowed);
  });

  const bool symmetric = !on_any_rank(comm_, own_factors().upper_transposed.has_value());
  auto last = steps_.begin();
  for (int level = 1; level <= levels && failure == PC_NOERROR; ++level) {
    const bool hosts = last + 1 != steps_.end() && last[1].join.level == level;
    Matrix &own = last->factors.schur_complement, guests;
    failure = attempt(comm_, [&] {
      const int size = hosts ? static_cast<int>(last[1].guest_places.size()) : 0;
      guests = Matrix(size, size);
      return true;
    });
    if (failure != PC_NOERROR) break;
    if (hosts) receive(guests.data(), guests.size(), last[1].join.guest);
    if (as_guest_.level == level) {
      send(own.data(), own.size(), as_guest_.host);
      own = {};
    }
    failure = attempt(comm_, [&] {
      if (!hosts) return true;
      Step& step = *++last;
      const auto factor_sum = [&](bool cholesky) {
        Matrix front(step.size, step.size);
        add_at(front, step.own_places, own);
        add_at(front, step.guest_places, guests);
        return factor_front(std::move(front), step.eliminated, cholesky);
      };
      std::optional<SparseFactors> factors = factor_sum(symmetric);
      if (!factors && symmetric) factors = factor_sum(false);
      own = {};
      if (factors) step.factors = std::move(*factors);
      return factors.has_value();
    });
  }
  return failure;
}

PCFailedReason Substructures::factor(Mat aij) {
  comm_ = PetscObjectComm(as_object(aij));
  steps_.clear();
  steps_.emplace_back();
  const PCFailedReason failure = factor_steps(aij);
  const auto by_lu = [](const Step& step) { return step.factors.upper_transposed.has_value(); };
  definite_ = failure == PC_NOERROR && !on_any_rank(comm_, std::ranges::any_of(steps_, by_lu));
  if (failure != PC_NOERROR) steps_.clear();
  return failure;
}

void Substructures::solve_pass(View b, double* x, int x_stride) {
  Step& first = steps_.front();
  Matrix left = sweep_forward(first.factors, b, first.work);
  for (auto step = steps_.begin() + 1; step != steps_.end(); ++step) {
    Matrix front(step->size, b.cols), guests(static_cast<int>(step->guest_places.size()), b.cols);
    receive(guests.data(), guests.size(), step->join.guest);
    add_to_rows(front, step->own_places, left);
    add_to_rows(front, step->guest_places, guests);
    left = sweep_forward(step->factors, front, step->work);
  }
  send(left.data(), left.size(), as_guest_.host);
  receive(left.data(), left.size(), as_guest_.host);
  for (auto step = steps_.end() - 1; step != steps_.begin(); --step) {
    Matrix front(step->size, b.cols);
    sweep_backward(step->factors, left, front.data(), front.rows(), front.rows(), step->work);
    const Matrix guests = rows_at(front, step->guest_places);
    send(guests.data(), guests.size(), step->join.guest);
    left = rows_at(front, step->own_places);
  }
  sweep_backward(first.factors, left, x, b.rows, x_stride, first.work);
}

void Substructures::solve(View b, double* x, int x_stride) {
  for (int j = 0; j < b.cols; j += kColumnsOfSweep) {
    solve_pass(columns(b, j, std::min(kColumnsOfSweep, b.cols - j)),
               x + static_cast<std::size_t>(j) * x_stride, x_stride);
  }
}

}  // namespace pdre

#endif
