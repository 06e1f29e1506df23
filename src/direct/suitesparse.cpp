// CHOLMOD (Chen, Davis, Hager and Rajamanickam) and UMFPACK (Davis) factor, and their factors are
// copied into supernodes. Both read compressed columns, so they see the transpose of our matrix.

#include "direct/suitesparse.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <camd.h>
#include <cholmod.h>
#include <umfpack.h>

#include <algorithm>
#include <array>
#include <numeric>

#include "core/threads.hpp"
#include "dense/partial_factor.hpp"

namespace pdre {
namespace {

using Index = std::int64_t;

std::vector<int> inverse_permutation(const Index* order, int n) {
  std::vector<int> position(n);
  for (int k = 0; k < n; ++k) position[order[k]] = k;
  return position;
}

// CHOLMOD starts four OpenMP threads whatever OMP_NUM_THREADS says, which take the cores of other
// ranks. While one of these lives, parallel regions run on the calling thread. Not so if an
// OpenBLAS built on OpenMP has several threads, because it would wait for them for ever.
class WithoutThreads {
 public:
  WithoutThreads() {
    constexpr int kOpenMp = 2;
    if (thread_setting("openblas_get_parallel") != kOpenMp ||
        thread_setting("openblas_get_num_threads") == 1) {
      allow(0, 1);
    }
  }
  ~WithoutThreads() { allow(levels_, threads_); }
  WithoutThreads(const WithoutThreads&) = delete;
  WithoutThreads& operator=(const WithoutThreads&) = delete;

 private:
  static void allow(int levels, int threads) {
    set_thread_setting("omp_set_max_active_levels", levels);
    set_thread_setting("omp_set_num_threads", threads);
  }

  int levels_ = thread_setting("omp_get_max_active_levels");
  int threads_ = thread_setting("omp_get_max_threads");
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

// The last rows and columns of a lower triangular matrix, from `first` on.
Matrix last_triangle(int first, std::span<const Supernodal::Column> columns) {
  const int size = static_cast<int>(columns.size()) - first;
  Matrix triangle(size, size);
  for (int j = 0; j < size; ++j) {
    const auto& [rows, values, count] = columns[first + j];
    for (int k = 0; k < count; ++k) triangle(static_cast<int>(rows[k]) - first, j) = values[k];
  }
  return triangle;
}

// The same from compressed rows.
Matrix last_triangle(int first, std::span<const Index> starts, const Index* columns,
                     const double* values) {
  const int size = static_cast<int>(starts.size()) - 1 - first;
  Matrix triangle(size, size);
  for (int i = 0; i < size; ++i) {
    for (Index k = starts[first + i + 1] - 1; k >= starts[first + i] && columns[k] >= first; --k)
      triangle(i, static_cast<int>(columns[k]) - first) = values[k];
  }
  return triangle;
}

class SuiteSparse : public Analysis {
 public:
  SuiteSparse(SparsePattern pattern, std::vector<int> boundary)
      : pattern_(std::move(pattern)), boundary_(std::move(boundary)) {
    cholmod_l_start(&common_);
    common_.print = 0;
    common_.final_ll = 1;
    common_.metis_memory = 2;  // Looks for room first, since METIS aborts without it.
    common_.quick_return_if_not_posdef = 1;
  }
  ~SuiteSparse() override {
    cholesky_symbolic_.reset();
    cholmod_l_finish(&common_);
    for (LuSymbolic& symbolic : lu_symbolic_) umfpack_dl_free_symbolic(&symbolic.object);
  }
  SuiteSparse(const SuiteSparse&) = delete;
  SuiteSparse& operator=(const SuiteSparse&) = delete;

  const SparsePattern& pattern() const override { return pattern_; }
  const std::vector<int>& boundary() const { return boundary_; }

  std::optional<SparseFactors> factor(const double* values) override {
    const Symmetry symmetry = symmetry_of(pattern_, values);
    if (symmetry == Symmetry::values) {
      if (auto factors = cholesky(values)) return factors;
    }
    return lu(values, symmetry);
  }

 private:
  struct FreeFactor {
    cholmod_common* common;
    void operator()(cholmod_factor* l) const { cholmod_l_free_factor(&l, common); }
  };
  using Factor = std::unique_ptr<cholmod_factor, FreeFactor>;

  cholmod_sparse as_symmetric(const double* values) {
    cholmod_sparse a{};
    a.nrow = a.ncol = pattern_.size();
    a.nzmax = pattern_.columns.size();
    a.p = pattern_.starts.data();
    a.i = pattern_.columns.data();
    a.x = const_cast<double*>(values);
    a.stype = a.sorted = a.packed = 1;
    a.itype = CHOLMOD_LONG;
    a.xtype = CHOLMOD_REAL;
    a.dtype = CHOLMOD_DOUBLE;
    return a;
  }

  int interior() const { return pattern_.size() - static_cast<int>(boundary_.size()); }

  // Minimum degree within each stage. The boundary gets a stage after all others.
  std::vector<Index> staged_order(std::vector<Index> stages) const {
    // CAMD takes no more stages than there are nodes.
    const Index last = std::min<Index>(std::ranges::max(stages) + 1, pattern_.size() - 1);
    for (Index& stage : stages) stage = std::min(stage, last);
    for (const int node : boundary_) stages[node] = last;
    std::vector<Index> order(stages.size());
    if (camd_l_order(pattern_.size(), pattern_.starts.data(), pattern_.columns.data(), order.data(),
                     nullptr, nullptr, stages.data()) != CAMD_OK)
      throw std::bad_alloc();
    return order;
  }

  Factor analyse_as(cholmod_sparse a, int ordering, std::vector<Index> order, bool postorder) {
    common_.method[0].ordering = order.empty() ? ordering : CHOLMOD_GIVEN;
    common_.postorder = postorder ? 1 : 0;
    return {cholmod_l_analyze_p(&a, order.empty() ? nullptr : order.data(), nullptr, 0, &common_),
            {&common_}};
  }

  // CHOLMOD's own orderings know no boundary, and its postorder may bring some of it forward.
  Factor with_boundary_last(cholmod_sparse a, Factor l) {
    if (!l || boundary_.empty()) return l;
    std::vector<Index> order(static_cast<Index*>(l->Perm), static_cast<Index*>(l->Perm) + l->n);
    std::vector<bool> inside(l->n, true);
    for (const int node : boundary_) inside[node] = false;
    const auto is_inside = [&](Index node) -> bool { return inside[node]; };
    if (std::ranges::is_partitioned(order, is_inside)) return l;
    std::stable_partition(order.begin(), order.end(), is_inside);
    return analyse_as(a, CHOLMOD_GIVEN, std::move(order), false);
  }

  // Neither package stops before the boundary, so its part of the factors is multiplied out again.
  void set_schur_complement(SparseFactors& factors, const Matrix& product) const {
    factors.boundary = boundary_;
    Matrix& schur = factors.schur_complement = Matrix(product.rows(), product.cols());
    for (int j = 0; j < schur.cols(); ++j) {
      const int column = factors.column_position[boundary_[j]] - interior();
      const double scale = 1 / factors.column_scale[boundary_[j]];
      for (int i = 0; i < schur.rows(); ++i)
        schur(i, j) = scale * product(factors.row_position[boundary_[i]] - interior(), column);
    }
  }

  // The best of up to three orderings. A dearer one is tried if factoring takes so many flops for
  // each entry of the matrix that it would pay, as measured on 2D and 3D grids. On a 2D grid of 10⁶
  // nodes the dissection leaves 30 % less fill than minimum degree, in a tenth of METIS's time.
  // NESDIS takes its separators from METIS, whose own ordering would swallow a SIGTERM.
  Factor analyse(cholmod_sparse a, int supernodal) {
    Factor best;
    double flops = kInfinity;
    common_.supernodal = supernodal;
    common_.nmethods = 1;
    for (const auto& [ordering, least_flops] :
         {std::pair{CHOLMOD_AMD, 0.0}, {CHOLMOD_GIVEN, 1e3}, {CHOLMOD_NESDIS, 1e5}}) {
      if (flops < least_flops * static_cast<double>(a.nzmax)) break;
      std::vector<Index> order;
      if (ordering == CHOLMOD_GIVEN) order = staged_order(dissection_stages(pattern_));
      if (ordering == CHOLMOD_AMD && !boundary_.empty())
        order = staged_order(std::vector<Index>(a.nrow));
      Factor l = with_boundary_last(a, analyse_as(a, ordering, std::move(order), true));
      if (!l || common_.fl >= flops) continue;
      flops = common_.fl;
      best = std::move(l);
    }
    if (!best) throw std::bad_alloc();
    return best;
  }

  std::optional<SparseFactors> cholesky(const double* values) {
    const int n = pattern_.size();
    cholmod_sparse a = as_symmetric(values);
    const WithoutThreads one_thread;
    if (!cholesky_symbolic_) cholesky_symbolic_ = analyse(a, CHOLMOD_AUTO);
    expect_allocation(2 * sizeof(double) * cholesky_symbolic_->xsize);
    const Factor l(cholmod_l_copy_factor(cholesky_symbolic_.get(), &common_), {&common_});
    if (!l || cholmod_l_factorize(&a, l.get(), &common_) == 0) throw std::bad_alloc();
    if (l->minor < l->n) return std::nullopt;
    const std::vector<int> position = inverse_permutation(static_cast<Index*>(l->Perm), n);
    const std::vector<Supernodal::Column> columns = columns_of(*l);
    SparseFactors factors{Supernodal::from_columns(n, std::span(columns).first(interior())),
                          std::nullopt, position, position, std::vector<double>(n, 1)};
    const Matrix triangle = last_triangle(interior(), columns);
    set_schur_complement(factors, times_transposed_triangle(triangle, triangle));
    return factors;
  }

  static bool succeeded(Index status) {
    if (status == UMFPACK_ERROR_out_of_memory) throw std::bad_alloc();
    return status == UMFPACK_OK;
  }

  struct LuSymbolic {
    void* object = nullptr;
    std::array<double, UMFPACK_CONTROL> control{};
    std::size_t bytes = 0;  ///< That factoring starts with, if known.
  };

  // An ordering that counts on diagonal pivots fills in without them: on a grid with pure
  // convection, factoring took 30 times as long. So a weak diagonal has an analysis of its own.
  const LuSymbolic& analyse_for_lu(const double* values, Symmetry symmetry) {
    const bool weak = boundary_.empty() && has_weak_diagonal(pattern_, values);
    LuSymbolic& symbolic = lu_symbolic_[weak ? 1 : 0];
    if (symbolic.object != nullptr) return symbolic;
    const int n = pattern_.size();
    umfpack_dl_defaults(symbolic.control.data());
    Factor ordered;
    if (weak) {
      symbolic.control[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_UNSYMMETRIC;
    } else if (symmetry != Symmetry::none || !boundary_.empty()) {
      if (!boundary_.empty()) symbolic.control[UMFPACK_SINGLETONS] = 0;
      symbolic.control[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_SYMMETRIC;
      ordered = analyse(as_symmetric(values), CHOLMOD_SIMPLICIAL);
    }
    std::array<double, UMFPACK_INFO> info{};
    succeeded(umfpack_dl_qsymbolic(n, n, pattern_.starts.data(), pattern_.columns.data(), values,
                                   ordered ? static_cast<Index*>(ordered->Perm) : nullptr,
                                   &symbolic.object, symbolic.control.data(), info.data()));
    if (ordered && symbolic.object != nullptr) {
      // For a given ordering UMFPACK would reserve by a bound that is many times too large.
      const auto* counts = static_cast<const Index*>(ordered->ColCount);
      const double entries = 2 * std::accumulate(counts, counts + n, 0.0) + pattern_.starts.back();
      symbolic.bytes = static_cast<std::size_t>(1.5 * entries * sizeof(double));
      symbolic.control[UMFPACK_ALLOC_INIT] =
          -static_cast<double>(symbolic.bytes) / info[UMFPACK_SIZE_OF_UNIT];
    }
    return symbolic;
  }

  // UMFPACK gives P R Aᵀ Q = L U, that is Qᵀ A R Pᵀ = Uᵀ Lᵀ.
  std::optional<SparseFactors> lu(const double* values, Symmetry symmetry) {
    const int n = pattern_.size();
    const Index *starts = pattern_.starts.data(), *columns = pattern_.columns.data();
    const auto& [symbolic, control, bytes] = analyse_for_lu(values, symmetry);
    expect_allocation(bytes + bytes / 2);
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
    factors.row_position = inverse_permutation(q.data(), n);
    factors.column_position = inverse_permutation(p.data(), n);
    for (const int node : boundary_) {
      if (std::min(factors.row_position[node], factors.column_position[node]) < interior())
        return std::nullopt;
    }
    factors.upper_transposed =
        Supernodal::from_rows(n, interior(), offsets.data(), indices.data(), entries.data());
    const Matrix right = last_triangle(interior(), offsets, indices.data(), entries.data());
    succeeded(umfpack_dl_get_numeric(nullptr, nullptr, nullptr, offsets.data(), indices.data(),
                                     entries.data(), nullptr, nullptr, nullptr, nullptr, nullptr,
                                     numeric));
    owner.reset();
    factors.lower =
        Supernodal::from_rows(n, interior(), offsets.data(), indices.data(), entries.data());
    if (multiply == 0) {
      for (double& scale : factors.column_scale) scale = 1 / scale;
    }
    Matrix left = last_triangle(interior(), offsets, indices.data(), entries.data());
    set_schur_complement(factors, times_transposed_triangle(std::move(left), right));
    return factors;
  }

  SparsePattern pattern_;
  std::vector<int> boundary_;
  cholmod_common common_{};
  Factor cholesky_symbolic_;
  std::array<LuSymbolic, 2> lu_symbolic_{};  ///< For a strong and for a weak diagonal.
};

}  // namespace

std::shared_ptr<Analysis> Analysis::of(SparsePattern pattern, const std::vector<int>& boundary) {
  static std::vector<std::weak_ptr<SuiteSparse>> in_use;
  std::erase_if(in_use, [](const auto& analysis) { return analysis.expired(); });
  for (const auto& analysis : in_use) {
    const auto known = analysis.lock();
    if (known->pattern() == pattern && known->boundary() == boundary) return known;
  }
  const auto analysis = std::make_shared<SuiteSparse>(std::move(pattern), boundary);
  in_use.push_back(analysis);
  return analysis;
}

}  // namespace pdre

#endif
