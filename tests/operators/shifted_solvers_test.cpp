#include "operators/shifted_solvers.hpp"

#include <gtest/gtest.h>
#include <petsc/private/pcimpl.h>

#include "core/compat.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "direct/sweep_pc.hpp"
#include "support/nodes.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"

namespace pdre::test {
namespace {

constexpr int kSide = 7, kSize = kSide * kSide;

// Aᵀ of convection and diffusion on a grid with insulated walls, so that 0 is an eigenvalue.
Matrix insulated_grid() {
  Matrix a(kSize, kSize);
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j < kSize; ++j) {
      if (std::abs(i % kSide - j % kSide) + std::abs(i / kSide - j / kSide) != 1) continue;
      a(i, j) = i < j ? 1.25 : 0.75;
      a(i, i) -= a(i, j);
    }
  }
  return a;
}

class Shifted : public testing::Test {
 protected:
  ShiftedSolvers solvers(int solver_ranks, int held = 4) const {
    return {sparse_mat(at_, layout_),
            nullptr,
            false,
            {.prefix = "", .max_factorizations = held, .solver_ranks = solver_ranks}};
  }

  // The largest error among systems of these poles and widths.
  double error(ShiftedSolvers& solvers, const std::vector<std::pair<double, int>>& wanted,
               double rtol = 0) const {
    std::vector<ShiftedSystem> systems;
    systems.reserve(wanted.size());
    for (const auto& [pole, width] : wanted) {
      systems.push_back({pole, random_block(layout_, width, systems.size()), rtol});
    }
    const std::vector<Block> solutions = solvers.solve(systems);
    double largest = 0;
    for (std::size_t k = 0; k < systems.size(); ++k) {
      EXPECT_EQ(solutions.at(k).cols(), systems[k].b.cols());
      if (systems[k].b.cols() == 0) continue;
      const Matrix x = solve_linear(at_ - systems[k].pole * identity(kSize), gather(systems[k].b));
      largest = std::max(largest, relative_error(gather(solutions[k]), x));
    }
    return largest;
  }

  Matrix at_ = insulated_grid();
  Layout layout_ = test_layout(kSize);
  int ranks_ = size_of(layout_.comm());
};

TEST_F(Shifted, EveryLayoutSolvesEveryMixOfOldAndNewPoles) {
  for (int group = 0; group <= ranks_; ++group) {
    for (const int held : {1, 2, 4}) {
      ShiftedSolvers some = solvers(group, held);
      EXPECT_LT(error(some, {{1, 13}}), 1e-12);
      EXPECT_LT(error(some, {{2, 3}, {1, 1}, {3, 6}}), 1e-12);
      some.retire(2);
      EXPECT_LT(error(some, {{4, 2}, {5, 0}, {4, 9}, {6, 5}, {1, 2}, {7, 4}}), 1e-12);
    }
  }
}

TEST_F(Shifted, ANegativePoleIsFactoredAsDefiniteButProvesNothing) {
  at_ = 0.05 * (at_ + tr(at_));
  ShiftedSolvers some(sparse_mat(at_, layout_), nullptr, true, {});
  EXPECT_LT(error(some, {{2, 1}, {-2, 2}}), 1e-12);
  EXPECT_GE(some.least_definite_pole(), 2);
  if (register_sweep_pc()) {
    EXPECT_TRUE(some.description().starts_with("sweep (cholesky)")) << some.description();
  }
}

TEST_F(Shifted, AllRanksLearnWhichPoleIsSingularAndCarryOn) {
  for (int group = 0; group <= ranks_; ++group) {
    ShiftedSolvers some = solvers(group);
    double singular = -1;
    try {
      error(some, {{1, 2}, {0, 2}, {3, 2}});
    } catch (const SingularPole& found) {
      singular = found.pole;
    }
    EXPECT_EQ(singular, 0);
    EXPECT_LT(error(some, {{1, 2}, {0.5, 2}, {3, 2}}), 1e-12);
  }
  const ScopedOptions options("-dre_pc_type no_such_type");
  ShiftedSolvers some = solvers(1);
  EXPECT_THROW(error(some, {{1, 2}}), InputError);
}

TEST_F(Shifted, TheDescriptionNamesTheMethodAndTheLayout) {
  const auto description = [&](const char* given, int group) {
    const ScopedOptions options(given);
    ShiftedSolvers some = solvers(group);
    EXPECT_LT(error(some, {{1, 2}, {2, 2}}), 1e-8);
    return some.description();
  };
  const std::string single = ranks_ == 1 ? "" : text(", each pole on 1 of ", ranks_, " ranks");
  const std::string all = ranks_ == 1 ? "" : text(", on all ", ranks_, " ranks");
  EXPECT_EQ(description("-dre_pc_type jacobi", 0), "gmres with jacobi" + all);
  EXPECT_EQ(description("-dre_pc_type ilu", 1), "gmres with ilu (petsc)" + single);
  EXPECT_EQ(description("-dre_pc_factor_mat_ordering_type rcm", 1), "lu (petsc)" + single);
  if (!register_sweep_pc()) return;
  EXPECT_EQ(description("", 0), "sweep (lu)" + single);
  EXPECT_EQ(description("-dre_pc_type sweep", 0), "sweep (lu)" + single);
  EXPECT_EQ(description("", ranks_), "sweep (lu)" + all);
  if (ranks_ != 3) return;
  EXPECT_EQ(description("", 2), "sweep (lu), each pole on 2 of 3 ranks");
#ifdef PETSC_HAVE_MUMPS
  EXPECT_EQ(description("-dre_pc_type lu", 2), "lu (mumps), each pole on 2 of 3 ranks");
#endif
}

TEST_F(Shifted, AnIterativeSolveStopsAtItsOwnTolerance) {
  const ScopedOptions options("-dre_pc_type jacobi");
  ShiftedSolvers some = solvers(0);
  const double loose = error(some, {{2, 3}}, 1e-4);
  EXPECT_TRUE(loose > 1e-7 && loose < 1e-3) << loose;
  EXPECT_LT(error(some, {{2, 3}}), 1e-9);
}

TEST_F(Shifted, ASolverThatIsShortOfMemorySolvesAgainAndAgain) {
  const Matrix a = 2 * identity(kSize) - at_, b = random_matrix(kSize, 2, 1);
  for (const SolverKind kind : {SolverKind::direct, SolverKind::multigrid}) {
    LinearSolver solver(sparse_mat(a, layout_), {.prefix = "dre_", .name = "A", .kind = kind},
                        {.group_size = ranks_, .short_of_memory = true});
    for (int round = 0; round < 2; ++round) {
      EXPECT_LT(relative_error(gather(solver.solve(distribute(b, layout_))), solve_linear(a, b)),
                1e-10);
    }
    EXPECT_EQ(solver.description().starts_with("gmres"), kind == SolverKind::multigrid);
    EXPECT_FALSE(solver.description().starts_with(kSweepPc));
#ifdef PETSC_HAVE_MUMPS
    EXPECT_EQ(solver.description().starts_with("lu (mumps)"), kind == SolverKind::direct);
#endif
  }
}

// The preconditioner "scarce" does nothing. A third one finds no memory, or with `fills` takes all.
struct Scarce {
  static inline int alive = 0;
  static inline bool fills = false;
  static inline std::optional<ScopedMemoryLimit> limit;

  static PetscErrorCode create(PC pc) {
    ++alive;
    pc->ops->apply = [](PC, Vec x, Vec y) { return VecCopy(x, y); };
    pc->ops->setup = [](PC own) {
      if (alive > 2 && fills) limit.emplace(1);
      if (alive > 2 && !fills) own->failedreason = PC_FACTOR_OUTMEMORY;
      return kPetscSuccess;
    };
    pc->ops->destroy = [](PC) {
      --alive;
      limit.reset();
      return kPetscSuccess;
    };
    return kPetscSuccess;
  }
};

TEST_F(Shifted, ASolverThatTakesMoreThanWasPlannedReplacesAnIdleOneOrIsRefused) {
  check(PCRegister("scarce", Scarce::create));
  const ScopedOptions options("-dre_pc_type scarce");
  for (const bool fills : {false, true}) {
    Scarce::fills = fills;
    ShiftedSolvers some = solvers(0);
    for (const double pole : {1, 2, 3, 4}) EXPECT_LT(error(some, {{pole, 1}}), 1e-8);
    EXPECT_EQ(Scarce::alive, 2);
    some = solvers(0);
    EXPECT_THROW(error(some, {{1, 1}, {2, 1}, {3, 1}}), OutOfMemory);
  }
}

TEST_F(Shifted, IdleSolversLeaveAsMuchMemoryAsTheyHold) {
  const Handle<Mat> matrix = sparse_mat(2 * identity(kSize) - at_, layout_);
  Placer placer(matrix, {.prefix = "dre_", .name = "A"});
  PlacementRequest request{.columns = {1}, .idle = {{.group_size = ranks_}}};
  const double used = headroom(layout_.comm(), 1, {{MemoryLimit::Kind::resident, 1e15}}).used;
  const double allowed = 2 * used + 1e8;
  const ScopedMemoryLimit limit(static_cast<rlim_t>(allowed));
  EXPECT_NO_THROW(placer(matrix, request));
  const double count = ranks_ * allowed / FactorCost::of(matrix, false).bytes;
  request.idle.assign(static_cast<std::size_t>(count), {.group_size = ranks_});
  EXPECT_THROW(placer(matrix, request), OutOfMemory);
}

constexpr double kGiB = 1 << 30;

using Ranks = std::vector<int>;

Ranks first_ranks(const std::vector<RankPlacement>& placements) {
  Ranks ranks;
  for (const RankPlacement& placement : placements) ranks.push_back(placement.first_rank);
  return ranks;
}

// The ranks fill nodes of 24 GiB in order.
Cluster equal_nodes(int ranks, int on_each) {
  Cluster cluster;
  for (int rank = 0; rank < ranks; ++rank)
    cluster.ranks.push_back({rank - rank % on_each, 24 * kGiB});
  return cluster;
}

TEST(Placement, SpreadsPolesOverRanksAndNodes) {
  const Cluster pair = equal_nodes(2, 2), two_nodes = equal_nodes(8, 4);
  const FactorCost small{0.1 * kGiB};
  EXPECT_EQ(first_ranks(place(pair, small, {{4, 4, 4}})), (Ranks{0, 1, 0}));
  EXPECT_EQ(first_ranks(place(pair, small, {.columns = {8}, .busy = {{}}})), (Ranks{1}));
  EXPECT_EQ(first_ranks(place(two_nodes, small, {{8, 4}})), (Ranks{0, 4}));
}

// A square mesh in 16 slabs, each with `layers` rows of nodes in common with the next.
FactorCost in_slabs(double side, double layers = 1) {
  FactorCost cost{.bytes = 800 * side * side, .shares = std::vector(16, 1.0 / 16)};
  for (int rank = 1; rank < 16; ++rank) cost.links.push_back({rank - 1, rank, layers * side});
  return cost;
}

TEST(Placement, TakesSubdomainsIfTheModelIsLargeAndItsCutsAreShort) {
  const Cluster four_nodes = equal_nodes(16, 4);
  const auto chosen = [&](const FactorCost& cost, int group_size = 0) {
    return place(four_nodes, cost, {.columns = {4, 4}, .group_size = group_size}).at(1);
  };
  const RankPlacement halves{.group_size = 8, .first_rank = 8, .by_subdomains = true};
  EXPECT_EQ(chosen(in_slabs(1000)), halves);
  EXPECT_EQ(chosen(in_slabs(30)).group_size, 1);
  EXPECT_EQ(chosen(in_slabs(1000, 10)).group_size, 1);
  EXPECT_TRUE(chosen(in_slabs(1000), 4).by_subdomains);
  EXPECT_FALSE(chosen(in_slabs(1000, 10), 4).by_subdomains);
  // Factoring one pole outgrows a node, and then both outgrow the cluster.
  const Cluster many_nodes = equal_nodes(16, 1);
  EXPECT_TRUE(place(many_nodes, in_slabs(4000), {{4, 4}}).at(0).by_subdomains);
  EXPECT_FALSE(chosen(in_slabs(6000)).by_subdomains);
  EXPECT_TRUE(chosen(in_slabs(6000)).short_of_memory);
}

TEST(Placement, TakesMoreRanksAsTheFactorsGrow) {
  const Cluster four_nodes = equal_nodes(16, 4);
  for (const auto& [gibibytes, size] : {std::pair{5, 1}, {10, 8}, {20, 16}}) {
    EXPECT_EQ(place(four_nodes, {gibibytes * kGiB}, {{4, 4}}).at(1).group_size, size);
  }
  EXPECT_EQ(place(four_nodes, {kGiB, true}, {{4, 4}}).at(1).group_size, 8);
  EXPECT_TRUE(place(equal_nodes(1, 1), {10 * kGiB}, {{4}}).at(0).short_of_memory);
}

TEST(Placement, FollowsTheMemoryOfUnequalNodes) {
  Cluster cluster = equal_nodes(6, 5);
  // Three at once would overfill the first node, so the lone rank makes two in turn.
  const PlacementRequest four{{4, 4, 4, 4}};
  EXPECT_EQ(first_ranks(place(cluster, {2.5 * kGiB}, four)), (Ranks{0, 5, 1, 5}));
  // On all six ranks the first node would hold 5/6 of them, which is more than it has.
  EXPECT_EQ(first_ranks(place(cluster, {8 * kGiB}, four)), (Ranks{0, 5, 1, 5}));
  // As if memory were given for each rank.
  cluster.ranks.back().node_bytes /= 5;
  const std::vector<RankPlacement> placements = place(cluster, {2.5 * kGiB}, {{4, 4}});
  EXPECT_EQ(first_ranks(placements), (Ranks{0, 1}));
  EXPECT_FALSE(placements.at(0).short_of_memory);
}

TEST(Placement, SpreadsPolesOverNodesThatTakeRanksInTurn) {
  if (size_of(PETSC_COMM_WORLD) != 3) GTEST_SKIP();
  for (const int lone : {0, 1, 2}) {
    const MadeUpNodes nodes(rank_of(PETSC_COMM_WORLD) == lone ? 1 : 0);
    const Cluster cluster = Cluster::of(nodes.comm());
    const auto found = first_ranks(place(cluster, {1e6}, {{4, 4}}));
    EXPECT_NE(found.at(0) == lone, found.at(1) == lone);
    EXPECT_NEAR(cluster.ranks.at(lone).node_bytes / cluster.ranks.at((lone + 1) % 3).node_bytes, 1,
                0.2);
  }
}

}  // namespace
}  // namespace pdre::test
