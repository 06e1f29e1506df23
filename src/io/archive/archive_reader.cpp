#include "io/archive/archive_reader.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <climits>
#include <cstring>
#include <numeric>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/archive/shared_reading.hpp"
#include "io/archive/slabs.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

Extents extents_of(hid_t dataset) {
  const Hdf5Id space(H5Dget_space(dataset));
  std::vector<hsize_t> extents(std::max(0, H5Sget_simple_extent_ndims(space)));
  H5Sget_simple_extent_dims(space, extents.data(), nullptr);
  return {extents.begin(), extents.end()};
}

}  // namespace

// Without O_NONBLOCK, opening a pipe would wait for a writer.
ArchiveReader::ArchiveReader(std::string path, std::string kind)
    : path_(std::move(path)),
      kind_(std::move(kind)),
      raw_(::open(path_.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC)),
      driver_(raw_) {
  if (raw_.error() != 0) refuse(text("cannot be read: ", std::strerror(raw_.error())));
  struct stat status {};
  if (fstat(raw_.descriptor(), &status) != 0 || !S_ISREG(status.st_mode)) {
    refuse("is not a plain file");
  }
}

void ArchiveReader::open() {
  file_ = Hdf5Id(H5Fopen(path_.c_str(), H5F_ACC_RDONLY, driver_.access_properties()));
  if (!file_.valid()) malformed("it is no HDF5 file, or it is cut short or damaged");
}

void ArchiveReader::refuse(const std::string& complaint) const {
  throw InputError(text(path_, " ", complaint));
}

void ArchiveReader::malformed(const std::string& what) const {
  refuse(text("is not a valid pdre ", kind_, ": ", what));
}

bool ArchiveReader::has(const std::string& path) const {
  return H5Lexists(file_, path.c_str(), H5P_DEFAULT) > 0;
}

std::vector<std::string> ArchiveReader::members(const std::string& group) const {
  std::vector<std::string> names;
  if (!has(group)) return names;
  H5G_info_t info{};
  if (H5Gget_info_by_name(file_, group.c_str(), &info, H5P_DEFAULT) < 0) malformed(group);
  for (hsize_t i = 0; i < info.nlinks; ++i) {
    const auto get_name = [&](char* name, std::size_t size) {
      const ssize_t length = H5Lget_name_by_idx(file_, group.c_str(), H5_INDEX_NAME, H5_ITER_INC, i,
                                                name, size, H5P_DEFAULT);
      if (length < 0) malformed(group + " cannot be listed");
      return length;
    };
    std::string& name = names.emplace_back(get_name(nullptr, 0), ' ');
    get_name(name.data(), name.size() + 1);
  }
  return names;
}

bool ArchiveReader::has_attribute(const std::string& object, const std::string& name) const {
  return H5Aexists_by_name(file_, object.c_str(), name.c_str(), H5P_DEFAULT) > 0;
}

void ArchiveReader::read_attribute(const std::string& object, const std::string& name, hid_t type,
                                   void* value) const {
  if (!has_attribute(object, name)) malformed(text(object, " has no attribute ", name));
  const Hdf5Id attribute(
      H5Aopen_by_name(file_, object.c_str(), name.c_str(), H5P_DEFAULT, H5P_DEFAULT));
  if (H5Sget_simple_extent_npoints(Hdf5Id(H5Aget_space(attribute))) != 1 ||
      H5Aread(attribute, type, value) < 0) {
    malformed(text("the attribute ", name, " of ", object, " cannot be read"));
  }
}

double ArchiveReader::number(const std::string& object, const std::string& name) const {
  double value = 0;
  read_attribute(object, name, H5T_NATIVE_DOUBLE, &value);
  return value;
}

std::string ArchiveReader::words(const std::string& object, const std::string& name) const {
  char* characters = nullptr;
  read_attribute(object, name, text_type(), static_cast<void*>(&characters));
  std::string value = characters != nullptr ? characters : "";
  H5free_memory(characters);
  return value;
}

Hdf5Id ArchiveReader::open_dataset(const std::string& path) const {
  Hdf5Id dataset(H5Dopen2(file_, path.c_str(), H5P_DEFAULT));
  if (!dataset.valid()) malformed("it has no dataset " + path);
  return dataset;
}

Extents ArchiveReader::shape(const std::string& path, int dimensions) const {
  const Hdf5Id dataset = open_dataset(path);
  Extents shape = extents_of(dataset);
  if (static_cast<int>(shape.size()) != dimensions) {
    malformed(text(path, " has ", shape.size(), " dimensions and not ", dimensions));
  }
  for (int i = 1; i < dimensions; ++i) {
    if (shape[i] > INT_MAX) malformed(path + " is too wide");
  }
  // The file may have been compressed since it was written, but deflate has its limit.
  constexpr double kBestCompression = 1100;
  if (entry_count(shape) * sizeof(double) > kBestCompression * static_cast<double>(raw_.size())) {
    malformed(path + " claims more entries than the file holds");
  }
  return shape;
}

void ArchiveReader::read_rows(const std::string& path, std::size_t first, std::size_t count,
                              double* rows) const {
  const Hdf5Id dataset = open_dataset(path);
  const RowRange range(extents_of(dataset), first, count);
  if (range.empty) return;
  const herr_t status =
      H5Dread(dataset, H5T_NATIVE_DOUBLE, range.in_memory, range.in_file, H5P_DEFAULT, rows);
  if (raw_.error() != 0) refuse(text("cannot be read: ", std::strerror(raw_.error())));
  if (status < 0) malformed(path + " cannot be read");
}

std::uint64_t ArchiveReader::offset_of_rows(const std::string& path) const {
  const Hdf5Id dataset = open_dataset(path);
  const double bytes = entry_count(extents_of(dataset)) * sizeof(double);
  const haddr_t offset = H5Dget_offset(dataset);
  const bool plain = offset != HADDR_UNDEF &&
                     H5Tequal(Hdf5Id(H5Dget_type(dataset)), H5T_NATIVE_DOUBLE) > 0 &&
                     static_cast<double>(H5Dget_storage_size(dataset)) == bytes &&
                     static_cast<double>(offset) + bytes <= static_cast<double>(raw_.size());
  return plain ? offset : 0;
}

std::vector<double> ArchiveReader::list(const std::string& path) const {
  std::vector<double> values(shape(path, 1).front());
  read_rows(path, 0, values.size(), values.data());
  return values;
}

Matrix ArchiveReader::matrix(const std::string& path) const {
  const Extents extents = shape(path, 2);
  if (extents[0] > INT_MAX) malformed(path + " is too long");
  Matrix transposed(static_cast<int>(extents[1]), static_cast<int>(extents[0]));
  read_rows(path, 0, extents[0], transposed.data());
  return copy(tr(transposed));
}

std::vector<Block> read_tall(const std::optional<ArchiveReader>& reader, const std::string& path,
                             const Layout& layout, const std::vector<int>& widths) {
  const MPI_Comm comm = layout.comm();
  const std::size_t cols = std::accumulate(widths.begin(), widths.end(), std::size_t{0});
  const std::uint64_t offset = from_root(comm, [&] {
    const Extents wanted{static_cast<std::size_t>(layout.size()), cols};
    if (reader->shape(path, 2) != wanted) {
      reader->malformed(text(path, " is not ", wanted[0], " by ", wanted[1]));
    }
    return reader->offset_of_rows(path);
  });
  std::vector<Block> blocks;
  agree_on_errors(comm, [&] {
    for (const int width : widths) blocks.emplace_back(layout, width);
  });

  const auto file = offset != 0 ? open_on_each_rank(comm, reader) : nullptr;
  if (!on_any_rank(comm, !file)) {
    const std::size_t row_bytes = cols * sizeof(double);
    fill_own_rows(layout, blocks, [&](std::size_t first, std::size_t count, double* rows) {
      file->read(offset + first * row_bytes, rows, count * row_bytes);
    });
    if (!on_any_rank(comm, file->error() != 0)) return blocks;
  }
  fill_from_root(layout, blocks, [&](std::size_t first, std::size_t count, double* rows) {
    reader->read_rows(path, first, count, rows);
  });
  return blocks;
}

}  // namespace pdre
