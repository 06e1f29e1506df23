#include <petscviewer.h>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "io/hdf5_id.hpp"
#include "io/input/samples.hpp"
#include "io/input/stored_matrix.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

class DistributedInput : public testing::Test {
 protected:
  void SetUp() override {
    path_ = file_.path();
    broadcast(comm_, path_);
  }
  void TearDown() override { MPI_Barrier(comm_); }

  input::StoredMatrix open(const std::string& name = "") const {
    return {input::Files(comm_).open("-A", path_ + name), "A"};
  }

  void write_text(const std::string& bytes) const {
    on_root(comm_, [&] { file_.write(bytes); });
  }

  // With PETSc's own writer.
  void write_binary(const std::function<void(PetscViewer)>& view) const {
    Handle<PetscViewer> viewer;
    check(PetscViewerCreate(comm_, viewer.out()));
    check(PetscViewerSetType(viewer, PETSCVIEWERBINARY));
    check(PetscViewerBinarySkipInfo(viewer));
    check(PetscViewerFileSetMode(viewer, FILE_MODE_WRITE));
    check(PetscViewerFileSetName(viewer, path_.c_str()));
    view(viewer);
    viewer.reset();
    MPI_Barrier(comm_);
  }

  void expect_equal(const input::StoredMatrix& stored, const Matrix& wanted) const {
    EXPECT_EQ(norm(stored.to_matrix() - wanted), 0);
    EXPECT_EQ(norm(gather(stored.to_block(test_layout(wanted.rows()))) - wanted), 0);
    EXPECT_EQ(norm(gather(stored.to_block(test_layout(wanted.cols()), true)) - tr(wanted)), 0);
    if (wanted.rows() != wanted.cols()) return;
    EXPECT_EQ(norm(gather(stored.to_sparse(test_layout(wanted.rows()))) - wanted), 0);
  }

  MPI_Comm comm_ = PETSC_COMM_WORLD;
  InputScratch file_;
  std::string path_;
};

TEST_F(DistributedInput, ReadsWhatPetscWrites) {
  const Matrix a = convection_diffusion(11, 3, 1).A, b = random_matrix(11, 2, 2),
               c = random_matrix(2, 11, 3);
  write_binary([&](PetscViewer viewer) {
    check(MatView(sparse_mat(a, test_layout(11)), viewer));
    check(PetscViewerPushFormat(viewer, PETSC_VIEWER_NATIVE));
    check(MatView(to_mat(distribute(b, test_layout(11))), viewer));
    check(MatView(to_mat(distribute(c, test_layout(2))), viewer));
    check(PetscViewerPopFormat(viewer));
    map_columns(distribute(columns(b, 0, 1), test_layout(11)),
                [&](Vec column, Vec) { check(VecView(column, viewer)); });
  });
  expect_equal(open(":1"), a);
  expect_equal(open(":2"), b);
  expect_equal(open(":3"), c);
  expect_equal(open(":4"), copy(columns(b, 0, 1)));
  EXPECT_TRUE(is_refused([&] { open(); }, "present: 1, 2, 3, 4"));
}

TEST_F(DistributedInput, AFaultInTheLastShareIsThrownOnAllRanks) {
  Matrix a = identity(9);
  a(8, 7) = kInfinity;
  write_binary([&](PetscViewer viewer) { check(MatView(sparse_mat(a, test_layout(9)), viewer)); });
  EXPECT_TRUE(is_refused([&] { open().to_sparse(test_layout(9)); },
                         "-A " + path_ + ": the entry in row 9, column 8 is Inf"));
}

TEST_F(DistributedInput, SortsAndAddsEntries) {
  write_text(
      "%%MatrixMarket matrix coordinate real general\n3 3 5\n3 3 1\n1 2 2\n3 1 3\n3 3 4\n1 1 0\n");
  expect_equal(open(), {{0, 2, 0}, {0, 0, 0}, {3, 0, 5}});
  write_text("%%MatrixMarket matrix coordinate real general\n3 3 0\n");
  expect_equal(open(), Matrix(3, 3));
}

TEST_F(DistributedInput, SendsManyBatchesAndStopsAtALateFault) {
  const input::Index count = 2 * input::kBatch + 5;
  std::string bytes =
      text("%%MatrixMarket matrix coordinate pattern general\n3 3 ", count + 1, "\n");
  for (input::Index i = 0; i < count; ++i) bytes += "3 2\n";
  write_text(bytes + "1 1\n");
  EXPECT_EQ(gather(open().to_block(test_layout(3)))(2, 1), count);
  write_text(bytes + "1 4\n");
  EXPECT_TRUE(is_refused([&] { open().to_block(test_layout(3)); }, text("line ", count + 3)));
}

TEST_F(DistributedInput, ReadsAChunkedDatasetInSlabs) {
  const Matrix ct = random_matrix(150001, 2, 4);
  on_root(comm_, [&] {
    const hsize_t size[] = {2, 150001}, chunk[] = {1, 7000};
    const Hdf5Id file(H5Fcreate(path_.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
    const Hdf5Id space(H5Screate_simple(2, size, nullptr)), creation(H5Pcreate(H5P_DATASET_CREATE));
    H5Pset_chunk(creation, 2, chunk);
    const Hdf5Id dataset(
        H5Dcreate2(file, "A", H5T_IEEE_F64BE, space, H5P_DEFAULT, creation, H5P_DEFAULT));
    H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, ct.data());
  });
  const Layout layout = test_layout(ct.rows());
  EXPECT_EQ(norm(open().to_block(layout, true).local - distribute(ct, layout).local), 0);
}

}  // namespace
}  // namespace pdre::test
