// CHOLMOD (Chen, Davis, Hager and Rajamanickam) and UMFPACK (Davis) factor, and their factors are
// copied into supernodes. Both read compressed columns, so they see the transpose of our matrix.

#include "direct/suitesparse.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <cholmod.h>
#include <dlfcn.h>
#include <umfpack.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace pdre {
namespace {

using Index = std::int64_t;

// Whether the diagonal is positive, and each entry is its mirror image but for rounding.
bool may_be_definite(const SparsePattern& pattern, const double* values) {
  const auto& [starts, columns] = pattern;
  std::vector<double> diagonal(pattern.size());
  // For each row, its first entry right of the diagonal that has not met its mirror image.
  std::vector<Index> unmatched(pattern.size());
  for (int i = 0; i < pattern.size(); ++i) {
    const auto end = columns.begin() + starts[i + 1];
    const auto found = std::find(columns.begin() + starts[i], end, i);
    const Index middle = found - columns.begin();
    if (found == end || !(values[middle] > 0)) return false;
    diagonal[i] = values[middle];
    unmatched[i] = middle + 1;
    for (Index k = starts[i]; k < middle; ++k) {
      const Index j = columns[k], mirror = unmatched[j]++;
      if (mirror == starts[j + 1] || columns[mirror] != i) return false;
      const double rounding = 4 * kEpsilon * std::min(diagonal[i], diagonal[j]);
      if (!(std::abs(values[k] - values[mirror]) <= rounding)) return false;
    }
  }
  return std::equal(unmatched.begin(), unmatched.end(), starts.begin() + 1);
}

// Whether more than a few pivots may have to leave the diagonal, which UMFPACK lets them do below
// 1/1000 of their row. An ordering that counts on it then fills in: on a grid with pure convection,
// factoring took 20 times as long.
bool has_weak_diagonal(const SparsePattern& pattern, const double* values) {
  constexpr double kWeak = 0.01, kFew = 0.01;
  int weak_rows = 0;
  for (int i = 0; i < pattern.size(); ++i) {
    double diagonal = 0, largest = 0;
    for (Index k = pattern.starts[i]; k < pattern.starts[i + 1]; ++k) {
      if (pattern.columns[k] == i) diagonal = std::abs(values[k]);
      largest = std::max(largest, std::abs(values[k]));
    }
    if (diagonal < kWeak * largest) ++weak_rows;
  }
  return weak_rows > kFew * pattern.size();
}

std::vector<int> inverse_permutation(const Index* order, int n) {
  std::vector<int> position(n);
  for (int k = 0; k < n; ++k) position[order[k]] = k;
  return position;
}

// CHOLMOD starts four OpenMP threads whatever OMP_NUM_THREADS says, which take the cores of other
// ranks. While one of these lives, parallel regions run on the calling thread.
class WithoutThreads {
 public:
  WithoutThreads() {
    if (get_ != nullptr && set_ != nullptr) {
      levels_ = get_();
      set_(0);
    }
  }
  ~WithoutThreads() {
    if (levels_ > 0) set_(levels_);
  }
  WithoutThreads(const WithoutThreads&) = delete;
  WithoutThreads& operator=(const WithoutThreads&) = delete;

 private:
  int (*get_)() = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_max_active_levels"));
  void (*set_)(int) = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT,
                                                            "omp_set_max_active_levels"));
  int levels_ = 0;
};

std::vector<Supernodal::Column> columns_of(const cholmod_factor& l) {
  const auto indices = [](void* array) { return static_cast<const Index*>(array); };
  const auto* values = static_cast<const double*>(l.x);
  std::vector<Supernodal::Column> columns(l.n);
  if (l.is_super == 0) {
    for (std::size_t j = 0; j < l.n; ++j) {
      const Index start = indices(l.p)[j];
      columns[j] = {indices(l.i) + start, values + start, static_cast<int>(indices(l.nz)[j])};
    }
    return columns;
  }
  for (std::size_t s = 0; s < l.nsuper; ++s) {
    const Index first = indices(l.super)[s], height = indices(l.pi)[s + 1] - indices(l.pi)[s];
    for (Index j = 0; first + j < indices(l.super)[s + 1]; ++j) {
      columns[first + j] = {indices(l.s) + indices(l.pi)[s] + j,
                            values + indices(l.px)[s] + j * height + j,
                            static_cast<int>(height - j)};
    }
  }
  return columns;
}

class SuiteSparse : public Analysis {
 public:
  explicit SuiteSparse(SparsePattern pattern) : pattern_(std::move(pattern)) {
    cholmod_l_start(&common_);
    common_.print = 0;
    common_.final_ll = 1;
    common_.quick_return_if_not_posdef = 1;
  }
  ~SuiteSparse() override {
    cholmod_l_free_factor(&cholesky_symbolic_, &common_);
    cholmod_l_finish(&common_);
    for (void*& symbolic : lu_symbolic_) umfpack_dl_free_symbolic(&symbolic);
  }
  SuiteSparse(const SuiteSparse&) = delete;
  SuiteSparse& operator=(const SuiteSparse&) = delete;

  const SparsePattern& pattern() const { return pattern_; }

  std::optional<SparseFactors> factor(const double* values) override {
    if (may_be_definite(pattern_, values)) {
      if (auto factors = cholesky(values)) return factors;
    }
    return lu(values);
  }

 private:
  std::optional<SparseFactors> cholesky(const double* values) {
    const int n = pattern_.size();
    cholmod_sparse a{};
    a.nrow = a.ncol = n;
    a.nzmax = pattern_.columns.size();
    a.p = pattern_.starts.data();
    a.i = pattern_.columns.data();
    a.x = const_cast<double*>(values);
    a.stype = a.sorted = a.packed = 1;
    a.itype = CHOLMOD_LONG;
    a.xtype = CHOLMOD_REAL;
    a.dtype = CHOLMOD_DOUBLE;
    const WithoutThreads one_thread;
    if (cholesky_symbolic_ == nullptr) cholesky_symbolic_ = cholmod_l_analyze(&a, &common_);
    const auto free = [this](cholmod_factor* l) { cholmod_l_free_factor(&l, &common_); };
    const std::unique_ptr<cholmod_factor, decltype(free)> l(
        cholmod_l_copy_factor(cholesky_symbolic_, &common_), free);
    if (!l || cholmod_l_factorize(&a, l.get(), &common_) == 0) throw std::bad_alloc();
    if (l->minor < l->n) return std::nullopt;
    const std::vector<int> position = inverse_permutation(static_cast<Index*>(l->Perm), n);
    return SparseFactors{Supernodal::from_columns(columns_of(*l)), std::nullopt, position, position,
                         std::vector<double>(n, 1)};
  }

  static bool succeeded(Index status) {
    if (status == UMFPACK_ERROR_out_of_memory) throw std::bad_alloc();
    return status == UMFPACK_OK;
  }

  // UMFPACK gives P R Aᵀ Q = L U, that is Qᵀ A R Pᵀ = Uᵀ Lᵀ.
  std::optional<SparseFactors> lu(const double* values) {
    const int n = pattern_.size();
    const Index *starts = pattern_.starts.data(), *columns = pattern_.columns.data();
    const bool weak = has_weak_diagonal(pattern_, values);
    std::array<double, UMFPACK_CONTROL> control{};
    umfpack_dl_defaults(control.data());
    if (weak) control[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_UNSYMMETRIC;
    void*& symbolic = lu_symbolic_[weak ? 1 : 0];
    if (symbolic == nullptr &&
        !succeeded(umfpack_dl_symbolic(n, n, starts, columns, values, &symbolic, control.data(),
                                       nullptr))) {
      return std::nullopt;
    }
    void* numeric = nullptr;
    std::unique_ptr<void*, void (*)(void**)> owner(&numeric, umfpack_dl_free_numeric);
    if (!succeeded(umfpack_dl_numeric(starts, columns, values, symbolic, &numeric, control.data(),
                                      nullptr))) {
      return std::nullopt;
    }

    // One triangle at a time passes through the same arrays, to keep the peak of memory low.
    Index in_l = 0, in_u = 0, unused = 0, multiply = 0;
    umfpack_dl_get_lunz(&in_l, &in_u, &unused, &unused, &unused, numeric);
    std::vector<Index> offsets(n + 1), p(n), q(n);
    const LargeArray<Index> indices(std::max(in_l, in_u));
    const LargeArray<double> entries(indices.size());
    SparseFactors factors;
    factors.column_scale.resize(n);
    succeeded(umfpack_dl_get_numeric(offsets.data(), indices.data(), entries.data(), nullptr,
                                     nullptr, nullptr, p.data(), q.data(), nullptr, &multiply,
                                     factors.column_scale.data(), numeric));
    factors.upper_transposed =
        Supernodal::from_rows(n, offsets.data(), indices.data(), entries.data());
    succeeded(umfpack_dl_get_numeric(nullptr, nullptr, nullptr, offsets.data(), indices.data(),
                                     entries.data(), nullptr, nullptr, nullptr, nullptr, nullptr,
                                     numeric));
    owner.reset();
    factors.lower = Supernodal::from_rows(n, offsets.data(), indices.data(), entries.data());
    factors.row_position = inverse_permutation(q.data(), n);
    factors.column_position = inverse_permutation(p.data(), n);
    if (multiply == 0) {
      for (double& scale : factors.column_scale) scale = 1 / scale;
    }
    return factors;
  }

  SparsePattern pattern_;
  cholmod_common common_{};
  cholmod_factor* cholesky_symbolic_ = nullptr;
  std::array<void*, 2> lu_symbolic_{};  ///< For a strong and for a weak diagonal.
};

}  // namespace

std::shared_ptr<Analysis> Analysis::of(SparsePattern pattern) {
  static std::vector<std::weak_ptr<SuiteSparse>> in_use;
  std::erase_if(in_use, [](const auto& analysis) { return analysis.expired(); });
  for (const auto& analysis : in_use) {
    if (analysis.lock()->pattern() == pattern) return analysis.lock();
  }
  const auto analysis = std::make_shared<SuiteSparse>(std::move(pattern));
  in_use.push_back(analysis);
  return analysis;
}

}  // namespace pdre

#endif
