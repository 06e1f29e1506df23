#include "io/result_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "io/archive/replacement.hpp"
#include "io/hdf5_id.hpp"
#include "pdre/result.hpp"
#include "problem/evaluation.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"
#include "support/scratch.hpp"

namespace pdre::test {
namespace {

namespace fs = std::filesystem;

// Two inputs and three outputs. Nothing is symmetric, so that a stray transpose shows.
SolutionData made_up_solution(int n, int k, bool with_everything = false) {
  const Layout layout = test_layout(n);
  SolutionData solution;
  solution.reason = Reason::diverged_stagnation;
  solution.error_estimate = 2e-7;
  solution.iterations = 4;
  solution.times = {0, 0.25, 2};
  solution.V = random_block(layout, k, 1);
  solution.Y = Series(0);
  for (unsigned i = 0; i < 3; ++i) solution.Y.push_back(random_matrix(k, k, i));
  solution.VtB = random_matrix(k, 2, 4);
  solution.weights = make_weights(3, 2, {}, Matrix{{4, 1}, {1, 3}},
                                  with_everything ? 0.1 * random_matrix(3, 2, 5) : Matrix(), {});
  complete_gain(solution);
  solution.history = {{.iteration = 1, .columns = 3}, {2, 6, 0.5, 1e-3, 1e-4, 7}};
  solution.notes = {"first", "and second"};
  if (with_everything) {
    solution.form = Form::filter;
    solution.EtV = random_block(layout, k, 6);
    solution.Ct = random_block(layout, 3, 7);
    solution.model = {
        random_matrix(9, 9, 8),
        random_matrix(9, 2, 9),
        random_matrix(3, 9, 10),
        {random_matrix(9, 9, 11), random_matrix(9, 2, 12), Matrix(0, 9), Matrix(9, 0)},
        random_matrix(9, k, 13)};
  }
  return solution;
}

// Through HDF5's own driver. The last two indices of the dataset are the matrix's.
Matrix plain_read(const std::string& path, const char* name, int rows, int cols) {
  return from_root(PETSC_COMM_WORLD, [&] {
    const Hdf5Id file(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
    const Hdf5Id dataset(H5Dopen2(file, name, H5P_DEFAULT));
    Matrix by_rows(cols, rows);
    if (H5Sget_simple_extent_npoints(Hdf5Id(H5Dget_space(dataset))) != rows * cols) return Matrix();
    H5Dread(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, by_rows.data());
    return copy(tr(by_rows));
  });
}

void overwrite_version(const std::string& path, int version) {
  on_root(PETSC_COMM_WORLD, [&] {
    const Hdf5Id file(H5Fopen(path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
    H5Awrite(Hdf5Id(H5Aopen(file, "format_version", H5P_DEFAULT)), H5T_NATIVE_INT, &version);
  });
}

class ResultFile : public testing::Test {
 protected:
  ScratchFolder folder;
  std::string path = folder / "result.h5";
};

TEST_F(ResultFile, HoldsTheBasisInRowOrderOverManySlabs) {
  const int n = 9001, k = 150;
  write_result(made_up_solution(n, k), path);
  const Matrix whole = random_block(Layout(PETSC_COMM_SELF, n, n), k, 1).local;
  EXPECT_TRUE(identical(plain_read(path, "/V", n, k), whole));
  EXPECT_TRUE(identical(plain_read(path, "/gain/EtV", n, k), whole));
  EXPECT_LT(fs::file_size(path), 1.1 * sizeof(double) * n * k) << "EtV should be a link";
  const Block back = read_result(PETSC_COMM_WORLD, path).data().V;
  EXPECT_TRUE(identical(back.local, random_block(back.layout, k, 1).local));
}

TEST_F(ResultFile, HoldsTheGainOfEachTimeAndExtraArrays) {
  const SolutionData solution = made_up_solution(7, 4);
  write_result(solution, path, {{"/lqr/cost", {}, {2.5}}, {"/lqr/a/u", {1, 2}, {3, 4}}});
  const Matrix factors = plain_read(path, "/gain/factor", 3 * 2, 4);
  const Matrix ys = plain_read(path, "/Y", 3 * 4, 4);
  for (int i = 0; i < 3; ++i) {
    EXPECT_TRUE(identical(copy(rows(ys, 4 * i, 4)), solution.Y[i]));
    EXPECT_LT(relative_error(solution.weights.R * rows(factors, 2 * i, 2),
                             tr(solution.Y[i] * solution.VtB)),
              1e-14);
  }
  EXPECT_TRUE(identical(plain_read(path, "/lqr/cost", 1, 1), Matrix{{2.5}}));
  EXPECT_TRUE(identical(plain_read(path, "/lqr/a/u", 1, 2), Matrix{{3, 4}}));
}

TEST_F(ResultFile, ComesBackWholeOnAnotherCommunicator) {
  const SolutionData written = made_up_solution(11, 4, true);
  write_result(written, path);
  const Solution solution = read_result(PETSC_COMM_SELF, path);
  const SolutionData& read = solution.data();
  EXPECT_EQ(read.reason, Reason::diverged_stagnation);
  EXPECT_EQ(read.form, Form::filter);
  EXPECT_EQ(read.error_estimate, 2e-7);
  EXPECT_EQ(read.iterations, 4);
  EXPECT_EQ(read.times, written.times);
  EXPECT_EQ(read.notes, written.notes);
  EXPECT_TRUE(identical(read.V.local, gather(written.V)));
  EXPECT_TRUE(identical(read.EtV.value_or(Block()).local, gather(written.EtV.value_or(Block()))));
  EXPECT_TRUE(identical(read.Ct.value_or(Block()).local, gather(written.Ct.value_or(Block()))));
  EXPECT_TRUE(identical(solution.Y(0.25), written.Y[1]));
  EXPECT_TRUE(identical(read.weights.coupling, written.weights.coupling));
  EXPECT_TRUE(identical(read.model.value_or(ReducedModel()).equation.A, random_matrix(9, 9, 11)));
  ASSERT_EQ(read.history.size(), 2);
  EXPECT_TRUE(std::isnan(read.history[0].error_estimate));
  EXPECT_EQ(read.history[1].columns, 6);
  EXPECT_EQ(read.history[1].residual_norm, 1e-4);
}

TEST_F(ResultFile, MayHaveNoColumnsAndFewerRowsThanRanks) {
  write_result(made_up_solution(1, 0), path);
  const Solution solution = read_result(PETSC_COMM_WORLD, path);
  EXPECT_EQ(solution.data().V.layout.size(), 1);
  EXPECT_EQ(solution.data().V.cols(), 0);
  EXPECT_EQ(solution.times().size(), 3);
  EXPECT_FALSE(solution.data().EtV || solution.data().model);
}

TEST_F(ResultFile, OtherFilesAreRefused) {
  const auto read = [&] { read_result(PETSC_COMM_WORLD, path); };
  EXPECT_TRUE(fails_with<InputError>("No such file", read));
  store_bytes(path, "1 2 3\n");
  EXPECT_TRUE(fails_with<InputError>("no HDF5 file", read));
  on_root(PETSC_COMM_WORLD,
          [&] { H5Fclose(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT)); });
  EXPECT_TRUE(fails_with<InputError>("is not a pdre result", read));
  write_result(made_up_solution(50, 4), path);
  const std::string good = bytes_of(path);
  overwrite_version(path, 5);
  EXPECT_TRUE(fails_with<InputError>("format version 5", read));
  store_bytes(path, good.substr(0, good.size() - 1));
  EXPECT_TRUE(fails_with<InputError>("cut short", read));
}

TEST_F(ResultFile, AFailedWriteLeavesTheOldFileAndNothingElse) {
  const SolutionData solution = made_up_solution(300, 8);
  write_result(solution, path);
  const std::string good = bytes_of(path);
  const auto write_within = [&](rlim_t bytes) {
    return [&, bytes] {
      const FileSizeLimit limit(bytes);
      write_result(solution, path);
    };
  };
  EXPECT_TRUE(fails_with<OutputError>("ulimit -f", write_within(10000)));
  // This passes the estimate, and fails inside HDF5.
  EXPECT_TRUE(fails_with<OutputError>("too large", write_within(good.size() - 100)));
  EXPECT_EQ(bytes_of(path), good);
  EXPECT_EQ(folder.listing(), "result.h5 ");
  EXPECT_EQ(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE), 0);
}

TEST_F(ResultFile, KeepsLinksAndPermissions) {
  on_root(PETSC_COMM_WORLD, [&] { fs::create_symlink("real.h5", path); });
  write_result(made_up_solution(5, 2), path);
  on_root(PETSC_COMM_WORLD, [&] { chmod(path.c_str(), 0640); });
  write_result(made_up_solution(6, 2), path);
  EXPECT_TRUE(fs::is_symlink(path));
  EXPECT_EQ(fs::status(path).permissions(), fs::perms(0640));
  EXPECT_EQ(read_result(PETSC_COMM_WORLD, folder / "real.h5").data().V.layout.size(), 6);
}

TEST_F(ResultFile, RemovesAbandonedTemporariesButNotThoseInUse) {
  std::optional<Replacement> other_writer;
  on_root(PETSC_COMM_WORLD, [&] { other_writer.emplace(path, 0); });
  store_bytes(path + ".pdre-partial-0badf00d", "left by a killed run");
  write_result(made_up_solution(5, 2), path);
  on_root(PETSC_COMM_WORLD, [&] { other_writer->commit(); });
  EXPECT_EQ(folder.listing(), "result.h5 ");
}

TEST_F(ResultFile, IsNeverLockedAgainstReadersAndIsClosedByItsCommit) {
  const auto can_lock = [](const std::string& name, int kind) {
    return flock(RawFile(open(name.c_str(), O_RDWR)).descriptor(), kind | LOCK_NB) == 0;
  };
  on_root(PETSC_COMM_WORLD, [&] {
    Replacement writer(path, 0);
    EXPECT_TRUE(can_lock(writer.temporary_name(), LOCK_SH));
    writer.commit();
    EXPECT_TRUE(can_lock(path, LOCK_EX));
  });
}

TEST_F(ResultFile, UnwritablePathsAreFoundBeforehand) {
  const auto refused = [](const std::string& name, const char* words, double bytes = 0) {
    return fails_with<InputError>(words, [&] { require_writable(PETSC_COMM_WORLD, name, bytes); });
  };
  on_root(PETSC_COMM_WORLD, [&] {
    mkfifo((folder / "pipe").c_str(), 0600);
    fs::create_symlink("loop", folder / "loop");
  });
  EXPECT_TRUE(refused(folder / "missing/result.h5", "there is no folder"));
  EXPECT_TRUE(refused(folder / "", "it is a folder"));
  EXPECT_TRUE(refused(folder / "pipe", "not a plain file"));
  EXPECT_TRUE(refused(folder / "loop", "symbolic links"));
  EXPECT_TRUE(refused(folder / std::string(300, 'x'), "too long"));
  EXPECT_TRUE(refused("", "empty name"));
  EXPECT_TRUE(refused(path, "the disk has", 1e18));
  require_writable(PETSC_COMM_WORLD, folder / std::string(255, 'x'));
  require_writable(PETSC_COMM_WORLD, "/dev/null");
  EXPECT_EQ(folder.listing(), "loop pipe ");
}

}  // namespace
}  // namespace pdre::test
