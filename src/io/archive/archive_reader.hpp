#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/archive/dataset.hpp"
#include "io/archive/hdf5_driver.hpp"
#include "linalg/block.hpp"

namespace pdre {

/// An HDF5 file, read by one rank. Throws InputError with the file's name for whatever is missing
/// or has another shape than expected.
class ArchiveReader {
 public:
  /// `kind` is what the file should be, such as "result". HDF5 does not see it until `open`.
  ArchiveReader(std::string path, std::string kind);
  const std::string& path() const { return path_; }
  RawFile& raw_file() { return raw_; }
  const RawFile& raw_file() const { return raw_; }
  void open();

  bool has(const std::string& path) const;
  /// The names in a group. None if there is no such group.
  std::vector<std::string> members(const std::string& group) const;

  bool has_attribute(const std::string& object, const std::string& name) const;
  double number(const std::string& object, const std::string& name) const;
  std::string words(const std::string& object, const std::string& name) const;

  /// Of a dataset that must have so many dimensions.
  Extents shape(const std::string& path, int dimensions) const;
  /// `count` values of the first index from `first` on.
  void read_rows(const std::string& path, std::size_t first, std::size_t count, double* rows) const;
  /// Where the file has the dataset's rows as plain doubles. 0 if it is stored in another way.
  std::uint64_t offset_of_rows(const std::string& path) const;
  std::vector<double> list(const std::string& path) const;
  Matrix matrix(const std::string& path) const;

  /// Throws "<path> <complaint>".
  [[noreturn]] void refuse(const std::string& complaint) const;
  [[noreturn]] void malformed(const std::string& what) const;

 private:
  Hdf5Id open_dataset(const std::string& path) const;
  void read_attribute(const std::string& object, const std::string& name, hid_t type,
                      void* value) const;

  std::string path_;
  std::string kind_;
  QuietHdf5 quiet_;
  RawFile raw_;
  Hdf5Driver driver_;
  Hdf5Id file_;
};

/// Collective. The dataset's columns in blocks of the given widths. Only rank 0 has a reader.
/// Each rank reads its own rows if all can, and else rank 0 reads for them.
std::vector<Block> read_tall(const std::optional<ArchiveReader>& reader, const std::string& path,
                             const Layout& layout, const std::vector<int>& widths);

}  // namespace pdre
