// Which rank writes and reads the rows of a tall matrix, and what happens when one cannot.

#include <fcntl.h>
#include <unistd.h>
#include <zlib.h>

#include "io/archive/archive.hpp"
#include "io/archive/row_writer.hpp"
#include "io/archive/shared_reading.hpp"
#include "io/checkpoint/seal.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"
#include "support/scratch.hpp"

namespace pdre::test {
namespace {

namespace fs = std::filesystem;

// The bytes that this process has read ("rchar:") or written ("wchar:") so far.
double traffic(const std::string& counter) {
  std::ifstream counters("/proc/self/io");
  double bytes = 0;
  for (std::string name; counters >> name >> bytes && name != counter;) continue;
  return bytes;
}

std::string own_bytes_of(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

class Rows : public testing::Test {
 protected:
  // On two ranks each has more than a slab. Neither the rows nor the offset fit the pages.
  static constexpr int kRows = 30011, kCols = 37, kOffset = 1003;

  // The file that one process would write.
  static std::string wanted_bytes() {
    const Matrix by_rows =
        copy(tr(random_block(Layout(PETSC_COMM_SELF, kRows, kRows), kCols, 1).local));
    return std::string(kOffset, '\0') +
           std::string(reinterpret_cast<const char*>(by_rows.data()), 8 * by_rows.size());
  }

  // Writes into `path`, which this rank looks for under `name`.
  void expect_all_written(
      const std::string& name, const std::function<void()>& before = [] {}) {
    const std::string wanted = wanted_bytes();
    std::optional<RawFile> file;
    on_root(comm, [&] {
      file.emplace(open(path.c_str(), O_RDWR | O_CREAT | O_TRUNC, 0600)).resize(wanted.size());
    });
    before();
    RawFile* const root_file = file ? &*file : nullptr;
    write_rows(layout,
               {{kOffset, {columns(block.local, 0, 5), columns(block.local, 5, kCols - 5)}}},
               {name, root_file, true});
    EXPECT_TRUE(bytes_of(path) == wanted);
    if (root_file == nullptr) return;
    EXPECT_EQ(root_file->error(), 0);
    EXPECT_EQ(root_file->checksum({0, wanted.size()}),
              crc32_z(0, reinterpret_cast<const Bytef*>(wanted.data()), wanted.size()));
  }

  void write_sealed(const Block& x) const {
    Archive archive(layout);
    archive.tall("/x", {x.local});
    archive.write(path, {.header_bytes = kSealBytes, .finish = write_seal});
  }

  Matrix read(
      const std::string& name, bool sealed, const std::function<void()>& once_open = [] {}) {
    std::optional<ArchiveReader> reader;
    on_root(comm, [&] { reader.emplace(name, "file").open(); });
    on_root(comm, once_open);
    if (sealed) require_intact(comm, reader);
    return read_tall(reader, "/x", layout, {kCols}).front().local;
  }

  MPI_Comm comm = PETSC_COMM_WORLD;
  int rank = rank_of(comm), ranks = size_of(comm);
  ScratchFolder folder;
  std::string path = folder / "rows";
  Layout layout = test_layout(kRows);
  Block block = random_block(layout, kCols, 1);
};

TEST_F(Rows, EachRankWritesAndReadsItsOwnShare) {
  if (!fs::exists("/proc/self/io")) GTEST_SKIP() << "this system does not count the traffic";
  const double own = 8.0 * static_cast<double>(block.local.size()), slack = 70e3 * (ranks + 1);
  const double written = traffic("wchar:"), read_before = traffic("rchar:");
  write_sealed(block);
  EXPECT_NEAR(traffic("wchar:") - written, own, slack);
  const double read_since = traffic("rchar:");
  EXPECT_LT(read_since - read_before, slack) << "the checksum should not read the rows back";
  EXPECT_TRUE(identical(read(path, true), block.local));
  EXPECT_NEAR(traffic("rchar:") - read_since, own + 8.0 * kRows * kCols / ranks, slack);
}

TEST_F(Rows, AreWrittenInOrderWithTheirChecksum) { expect_all_written(path); }

TEST_F(Rows, OfARankThatDoesNotSeeTheFileGoThroughRankZero) {
  expect_all_written(folder / "absent");
  EXPECT_EQ(folder.listing(), "rows ");
}

TEST_F(Rows, OfARankThatMeetsAFaultHalfWayGoThroughRankZero) {
  std::optional<FileSizeLimit> limit;
  expect_all_written(path, [&] {
    if (rank > 0) limit.emplace(8 * kCols * (kRows - 500));
  });
}

TEST_F(Rows, AFaultOfRankZeroStaysInItsFileAndHoldsUpNoRank) {
  for (const rlim_t room : {0, kOffset + 5000, 8 * kCols * (kRows - 1)}) {
    std::optional<RawFile> file;
    on_root(comm, [&] { file.emplace(open(path.c_str(), O_RDWR | O_CREAT | O_TRUNC, 0600)); });
    {
      const FileSizeLimit limit(room);
      write_rows(layout, {{kOffset, {block.local}}}, {path, file ? &*file : nullptr, true});
    }
    EXPECT_EQ(from_root(comm, [&] { return file->error(); }), EFBIG);
  }
}

// The copy also shows what a rank writes.
TEST_F(Rows, InACopyOfTheFileAreWholePagesAndGoThroughRankZero) {
  const std::string copy = folder / ("copy" + std::to_string(rank));
  std::ofstream{copy}.close();
  expect_all_written(copy);
  if (rank == 0 || layout.local_rows() == 0) return;
  const std::string written = own_bytes_of(copy);
  const std::size_t page = 1 << 16, own_start = kOffset + 8 * kCols * layout.first_row();
  const std::size_t start = (own_start / page + 1) * page;
  ASSERT_EQ(written.size(), (own_start + 8 * block.local.size()) / page * page);
  EXPECT_TRUE(written ==
              std::string(start, '\0') + wanted_bytes().substr(start, written.size() - start));
}

TEST_F(Rows, AreNotReadFromAnotherFileOfTheSameName) {
  write_sealed(random_block(layout, kCols, 2));
  on_root(comm, [&] { fs::rename(path, folder / "other"); });
  write_sealed(block);
  EXPECT_TRUE(
      identical(read(path, true, [&] { fs::rename(folder / "other", path); }), block.local));
}

TEST_F(Rows, AreReadFromAFileThatOnlyRankZeroHas) {
  write_sealed(block);
  EXPECT_TRUE(identical(read(path, true, [&] { fs::remove(path); }), block.local));
}

TEST_F(Rows, AreReadAfterRepacking) {
  const std::string rows = wanted_bytes().substr(kOffset);
  for (const bool chunked : {false, true}) {
    on_root(comm, [&] {
      const Hdf5Id file(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
      const Hdf5Id creation(H5Pcreate(H5P_DATASET_CREATE));
      const std::array<hsize_t, 2> chunk{1000, 10};
      if (chunked) H5Pset_chunk(creation, 2, chunk.data());
      const Hdf5Id dataset(H5Dcreate2(file, "x", chunked ? H5T_IEEE_F64LE : H5T_IEEE_F64BE,
                                      dataspace_of({kRows, kCols}), H5P_DEFAULT, creation,
                                      H5P_DEFAULT));
      H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, rows.data());
    });
    EXPECT_TRUE(identical(read(path, false), block.local));
  }
}

}  // namespace
}  // namespace pdre::test
