#include "core/machine.hpp"
#include "io/checkpoint/checkpoint_file.hpp"
#include "io/checkpoint/seal.hpp"
#include "operators/make_operator.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"
#include "support/scratch.hpp"

namespace pdre::test {
namespace {

class CheckpointTest : public testing::Test {
 protected:
  static constexpr int kStates = 13;

  CheckpointTest() {
    if (rank_of(PETSC_COMM_WORLD) == 0) {
      for (const int cols : {2, 0, 5}) series.push_back(random_matrix(3, cols, cols));
    }
  }

  // The first panel is the upper part of a taller array, like the columns of a padded BV.
  State state() const {
    return {{{"step", Matrix{{7}}}, {"arnoldi/T%", random_matrix(2, 3, 1)}, {"none", Matrix(4, 0)}},
            {{"basis",
              {rows(padded, 0, basis.local.rows()), columns(basis.local, 0, 0),
               columns(basis.local, 3, 2)}},
             {"empty", {}}},
            {{"Y", &series}}};
  }

  std::optional<Checkpoint> load(const Problem& of) const {
    return CheckpointFile(of.data(), *make_operator(of.data().source, {}), options).load();
  }
  void save() const {
    CheckpointFile(problem.data(), *make_operator(problem.data().source, {}), options)
        .save(state(), {{3, 8}});
  }

  ScratchFolder folder;
  std::string path = folder / "run.h5";
  Options options{.checkpoint = path, .resume = true};
  DenseSystem system = convection_diffusion(kStates, 1, 1);
  Problem problem{DistributedSystem(system).equation};
  Block basis = random_block(problem.data().layout(), 5, 2);
  Matrix padded = resized(basis.local, basis.local.rows() + 3, 3);
  Series series{8 * sizeof(double)};
};

TEST_F(CheckpointTest, GivesTheStateBackOnAnyRanks) {
  EXPECT_FALSE(load(problem));
  save();
  for (const MPI_Comm comm : {PETSC_COMM_WORLD, PETSC_COMM_SELF}) {
    const Problem same(DistributedSystem(system, comm).equation);
    Checkpoint back = load(same).value_or(Checkpoint());
    ASSERT_EQ(back.history.size(), 1);
    EXPECT_EQ(back.history[0].columns, 8);
    for (const auto& [name, value] : state().values) {
      EXPECT_TRUE(identical(back.state.values.at(name), value)) << name;
    }
    const std::vector<Block>& pieces = back.state.blocks.at("basis");
    ASSERT_EQ(pieces.size(), 3);
    EXPECT_EQ(pieces[0].cols(), 3);
    EXPECT_TRUE(identical(beside(pieces[0], pieces[2]).local,
                          random_block(same.data().layout(), 5, 2).local));
    EXPECT_TRUE(back.state.blocks.at("empty").empty());
    const Series& items = back.state.series.at("Y");
    ASSERT_EQ(items.size(), rank_of(comm) == 0 ? 3 : 0);
    for (int i = 0; i < items.size(); ++i) {
      const int cols = std::array{2, 0, 5}[i];
      EXPECT_TRUE(identical(items[i], random_matrix(3, cols, cols)));
    }
  }
}

TEST_F(CheckpointTest, IsNotReadWithoutMemory) {
  save();
  const CheckpointFile file(problem.data(), *make_operator(problem.data().source, {}), options);
  const ScopedMemoryLimit limit(1);
  EXPECT_THROW(file.load(), OutOfMemory);
}

TEST_F(CheckpointTest, AnyChangedByteOrLengthIsRefused) {
  save();
  const std::string good = bytes_of(path);
  const CheckpointFile file(problem.data(), *make_operator(problem.data().source, {}), options);
  const auto refused = [&](const std::string& bytes) {
    store_bytes(path, bytes);
    return fails_with<InputError>(path, [&] { file.load(); }) && bytes_of(path) == bytes;
  };
  const bool alone = size_of(PETSC_COMM_WORLD) == 1;
  for (std::size_t i = 0; i < good.size(); i += !alone ? 4001 : i < 64 ? 1 : 97) {
    std::string damaged = good;
    damaged[i] = static_cast<char>(damaged[i] ^ (1 << i % 8));
    EXPECT_TRUE(refused(damaged)) << "byte " << i;
  }
  for (const std::size_t length : {std::size_t{0}, std::size_t{20}, kSealBytes, good.size() - 1}) {
    EXPECT_TRUE(refused(good.substr(0, length))) << length << " bytes";
  }
  EXPECT_TRUE(refused(good + '\0'));
  store_bytes(path, good);
  EXPECT_TRUE(file.load());
}

TEST_F(CheckpointTest, NamesWhatDoesNotMatch) {
  save();
  const auto refused = [&](const char* words, const DenseSystem& other, Form form = Form::control) {
    DistributedSystem distributed(other);
    distributed.equation.form = form;
    return fails_with<InputError>(words, [&] { load(Problem(distributed.equation)); });
  };
  EXPECT_TRUE(refused("13 states and not 14", convection_diffusion(kStates + 1, 1, 1)));
  EXPECT_TRUE(refused("its A is different", convection_diffusion(kStates, 2, 1)));
  EXPECT_TRUE(refused("control form", system, Form::filter));
  options.type = Type::splitting;
  EXPECT_TRUE(refused("-dre_type projection", system));

  std::string newer = bytes_of(path);
  newer.replace(newer.find("version 3"), 9, "version 4");
  store_bytes(path, newer);
  EXPECT_TRUE(refused("newer release", system));
}

TEST_F(CheckpointTest, AFreshStartKeepsTheOldCheckpointAndSparesOtherFiles) {
  save();
  const std::string old = bytes_of(path);
  options.resume = false;
  CheckpointFile file(problem.data(), *make_operator(problem.data().source, {}), options);
  EXPECT_FALSE(file.load());
  EXPECT_EQ(folder.listing(), "run.h5 ");
  file.save({}, {});
  file.save({}, {});
  EXPECT_EQ(bytes_of(path + ".previous"), old);
  EXPECT_NE(bytes_of(path), old);

  store_bytes(path, "a thesis");
  EXPECT_TRUE(fails_with<InputError>("is not a pdre checkpoint", [&] { save(); }));
  EXPECT_EQ(bytes_of(path), "a thesis");
}

}  // namespace
}  // namespace pdre::test
