// CHOLMOD (Chen, Davis, Hager and Rajamanickam) orders a matrix and finds its fronts. UMFPACK
// (Davis) factors it if pivots have to leave those. Both read compressed columns, so they see its
// transpose.

#include "direct/suitesparse.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <camd.h>
#include <cholmod.h>
#include <umfpack.h>

#include <algorithm>
#include <array>

#include "direct/fronts.hpp"

namespace pdre {
namespace {

using Index = std::int64_t;

std::vector<int> inverse_permutation(const Index* order, int n) {
  std::vector<int> position(n);
  for (int k = 0; k < n; ++k) position[order[k]] = k;
  return position;
}

class SuiteSparse : public Analysis {
 public:
  SuiteSparse(SparsePattern pattern, std::vector<int> boundary)
      : pattern_(std::move(pattern)), boundary_(std::move(boundary)) {
    cholmod_l_start(&common_);
    common_.print = 0;
    common_.supernodal = CHOLMOD_SUPERNODAL;
    common_.nmethods = 1;
    // On 2D meshes the defaults added 14 % of zeros to the factors, and saved no time.
    common_.nrelax[0] = 2;
    common_.nrelax[1] = 6;
    common_.zrelax[0] = 0.3;
    common_.metis_memory = 2;  // Looks for room first, since METIS aborts without it.
  }
  ~SuiteSparse() override {
    cholmod_l_finish(&common_);
    for (void*& symbolic : umfpack_symbolic_) umfpack_dl_free_symbolic(&symbolic);
  }
  SuiteSparse(const SuiteSparse&) = delete;
  SuiteSparse& operator=(const SuiteSparse&) = delete;

  const SparsePattern& pattern() const { return pattern_; }
  const std::vector<int>& boundary() const { return boundary_; }

  std::optional<SparseFactors> factor(const double* values, int borrowed) override {
    const auto by_fronts = [&](bool cholesky) {
      if (!tree_) tree_ = tree_of(*analyse());
      return factor_by_fronts(pattern_, values, *tree_, borrowed, cholesky);
    };
    const Symmetry symmetry = symmetry_of(pattern_, values);
    if (symmetry == Symmetry::values) {
      if (auto factors = by_fronts(true)) return factors;
    }
    if (!boundary_.empty()) return by_fronts(false);
    const bool weak = has_weak_diagonal(pattern_, values);
    if (symmetry != Symmetry::none && !weak) {
      if (auto factors = by_fronts(false)) return factors;
    }
    return by_umfpack(values, weak);
  }

 private:
  struct FreeFactor {
    cholmod_common* common;
    void operator()(cholmod_factor* l) const { cholmod_l_free_factor(&l, common); }
  };
  using Factor = std::unique_ptr<cholmod_factor, FreeFactor>;

  cholmod_sparse as_symmetric() {
    cholmod_sparse a{};
    a.nrow = a.ncol = pattern_.size();
    a.nzmax = pattern_.columns.size();
    a.p = pattern_.starts.data();
    a.i = pattern_.columns.data();
    a.stype = a.sorted = a.packed = 1;
    a.itype = CHOLMOD_LONG;
    a.xtype = CHOLMOD_PATTERN;
    a.dtype = CHOLMOD_DOUBLE;
    return a;
  }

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

  // The best of up to three orderings. A dearer one is tried if factoring takes so many flops for
  // each entry of the matrix that it would pay, as measured on 2D and 3D grids. On a 2D grid of 10⁶
  // nodes the dissection leaves 30 % less fill than minimum degree, in a tenth of METIS's time.
  // NESDIS takes its separators from METIS, whose own ordering would swallow a SIGTERM.
  Factor analyse() {
    const cholmod_sparse a = as_symmetric();
    Factor best;
    double flops = kInfinity;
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

  // A supernode may reach into the boundary.
  AssemblyTree tree_of(const cholmod_factor& l) const {
    const auto *order = static_cast<Index*>(l.Perm), *firsts = static_cast<Index*>(l.super),
               *starts = static_cast<Index*>(l.pi), *rows = static_cast<Index*>(l.s);
    const Index interior = pattern_.size() - std::ssize(boundary_);
    AssemblyTree tree{{order, order + l.n}, {}, boundary_};
    const auto last =
        static_cast<int>(std::lower_bound(firsts, firsts + l.nsuper, interior) - firsts);
    for (int s = 0; s < last; ++s) {
      const Index count = std::min(firsts[s + 1], interior) - firsts[s], next = starts[s] + count;
      const bool has_parent = next < starts[s + 1] && rows[next] < interior;
      const auto parent =
          has_parent ? std::upper_bound(firsts, firsts + last, rows[next]) - firsts - 1 : last;
      tree.fronts.push_back({static_cast<int>(count),
                             {rows + starts[s], rows + starts[s + 1]},
                             static_cast<int>(parent)});
    }
    std::vector<int>& rest = tree.fronts.emplace_back().positions;
    for (auto position = static_cast<int>(interior); position < pattern_.size(); ++position)
      rest.push_back(position);
    return tree;
  }

  static bool succeeded(Index status) {
    if (status == UMFPACK_ERROR_out_of_memory) throw std::bad_alloc();
    return status == UMFPACK_OK;
  }

  // UMFPACK gives P R Aᵀ Q = L U, that is Qᵀ A R Pᵀ = Uᵀ Lᵀ. An ordering that counts on diagonal
  // pivots fills in without them: on a grid with pure convection, factoring took 30 times as long.
  std::optional<SparseFactors> by_umfpack(const double* values, bool weak) {
    const int n = pattern_.size();
    const Index *starts = pattern_.starts.data(), *columns = pattern_.columns.data();
    std::array<double, UMFPACK_CONTROL> control{};
    umfpack_dl_defaults(control.data());
    if (weak) control[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_UNSYMMETRIC;
    void*& symbolic = umfpack_symbolic_[weak ? 1 : 0];
    if (symbolic == nullptr)
      succeeded(
          umfpack_dl_symbolic(n, n, starts, columns, values, &symbolic, control.data(), nullptr));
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
    factors.upper_transposed =
        Supernodal::from_rows(n, offsets.data(), indices.data(), entries.data());
    succeeded(umfpack_dl_get_numeric(nullptr, nullptr, nullptr, offsets.data(), indices.data(),
                                     entries.data(), nullptr, nullptr, nullptr, nullptr, nullptr,
                                     numeric));
    owner.reset();
    factors.lower = Supernodal::from_rows(n, offsets.data(), indices.data(), entries.data());
    if (multiply == 0) {
      for (double& scale : factors.column_scale) scale = 1 / scale;
    }
    return factors;
  }

  SparsePattern pattern_;
  std::vector<int> boundary_;
  cholmod_common common_{};
  std::optional<AssemblyTree> tree_;
  std::array<void*, 2> umfpack_symbolic_{};  ///< For a strong and for a weak diagonal.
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
