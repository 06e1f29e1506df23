#include "io/input/hdf5_access.hpp"

#include <algorithm>

#include "io/input/hdf5_sources.hpp"

namespace pdre::input {
namespace {

herr_t keep_innermost(unsigned depth, const H5E_error2_t* error, void* causes) {
  const std::string_view cause = error->desc != nullptr ? error->desc : "";
  // A missing filter is reported outside the failed search for its plugin.
  if (depth == 0 || cause.starts_with("required filter"))
    *static_cast<std::string*>(causes) = cause;
  return 0;
}

// An attribute or a small dataset, which are read in the same way.
class Property {
 public:
  Property(hid_t object, const char* name) : attribute_(has_attribute(object, name)) {
    if (attribute_) {
      id_ = Hdf5Id(checked(H5Aopen(object, name, H5P_DEFAULT)));
    } else if (is_group(object) && has_link(object, name)) {
      id_ = open_object(object, name);
      if (is_group(id_)) id_ = Hdf5Id();
    }
  }

  bool exists() const { return id_.valid(); }
  Hdf5Id type() const { return Hdf5Id(checked(attribute_ ? H5Aget_type(id_) : H5Dget_type(id_))); }
  Index size() const {
    const Hdf5Id space(checked(attribute_ ? H5Aget_space(id_) : H5Dget_space(id_)));
    return checked(H5Sget_simple_extent_npoints(space));
  }
  void read(hid_t type, void* target) const {
    checked(attribute_ ? H5Aread(id_, type, target)
                       : H5Dread(id_, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, target));
  }

 private:
  bool attribute_;
  Hdf5Id id_;
};

constexpr Index kLargestProperty = 1024;

}  // namespace

void refuse_hdf5_failure() {
  std::string cause;
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_innermost, &cause);
  if (cause.starts_with("truncated file")) refuse("the file is truncated (HDF5: ", cause, ")");
  if (cause.starts_with("required filter"))
    refuse("HDF5's ", escaped(cause), "; compress with gzip instead");
  if (cause.find("Too many open files") != std::string::npos)
    refuse("too many files are open; raise the limit with ulimit -n");
  refuse("the file is damaged, or open for writing elsewhere (HDF5: ",
         escaped(cause.substr(0, cause.find('\n'))), ")");
}

bool has_link(hid_t group, const char* name) {
  return checked(H5Lexists(group, name, H5P_DEFAULT)) > 0;
}

bool has_attribute(hid_t object, const char* name) { return checked(H5Aexists(object, name)) > 0; }

Hdf5Id open_object(hid_t group, const std::string& name) {
  Hdf5Id object(checked(H5Oopen(group, name.c_str(), H5P_DEFAULT)));
  if (H5Iget_type(object) != H5I_DATASET) return object;
  // Room for a large chunk, which would otherwise be inflated again for each batch.
  constexpr std::size_t kCacheBytes = std::size_t{1} << 30, kCacheSlots = 1;
  const Hdf5Id access(checked(H5Pcreate(H5P_DATASET_ACCESS)));
  checked(H5Pset_chunk_cache(access, kCacheSlots, kCacheBytes, H5D_CHUNK_CACHE_W0_DEFAULT));
  // Otherwise a growing virtual dataset is padded where one of its sources ends early.
  checked(H5Pset_virtual_view(access, H5D_VDS_FIRST_MISSING));
  object = Hdf5Id();
  return Hdf5Id(checked(H5Dopen2(group, name.c_str(), access)));
}

bool is_group(hid_t object) { return H5Iget_type(object) == H5I_GROUP; }

std::optional<std::string> text_property(hid_t object, const char* name) {
  const Property property(object, name);
  if (!property.exists() || property.size() != 1) return std::nullopt;
  const Hdf5Id type = property.type();
  if (H5Tget_class(type) != H5T_STRING || H5Tget_size(type) > kLargestProperty) return std::nullopt;
  if (checked(H5Tis_variable_str(type)) > 0) {
    char* characters = nullptr;
    property.read(type, &characters);
    const std::unique_ptr<void, herr_t (*)(void*)> owner(characters, H5free_memory);
    return characters != nullptr ? characters : "";
  }
  std::string value(H5Tget_size(type), '\0');
  property.read(type, value.data());
  return value.substr(0, value.find_first_of(std::string_view(" \0", 2)));
}

std::optional<std::vector<Index>> integer_property(hid_t object, const char* name) {
  const Property property(object, name);
  if (!property.exists() || property.size() > kLargestProperty) return std::nullopt;
  std::vector<Index> values(property.size());
  if (!values.empty()) property.read(H5T_NATIVE_INT64, values.data());
  return values;
}

std::map<std::string, double> numeric_attributes(hid_t object) {
  std::vector<std::string> names;
  const auto collect = [](hid_t, const char* name, const H5A_info_t*, void* list) noexcept {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  checked(H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_INC, nullptr, collect, &names));
  std::map<std::string, double> numbers;
  for (const std::string& name : names) {
    const Property property(object, name.c_str());
    const H5T_class_t kind = H5Tget_class(property.type());
    if (property.size() == 1 && (kind == H5T_FLOAT || kind == H5T_INTEGER || kind == H5T_ENUM))
      property.read(H5T_NATIVE_DOUBLE, &numbers[name]);
  }
  return numbers;
}

Dataset::Dataset(Hdf5Id id, int depth) : id_(std::move(id)) {
  if (H5Iget_type(id_) != H5I_DATASET) refuse("a dataset was expected here");
  const Hdf5Id space(checked(H5Dget_space(id_)));
  std::vector<hsize_t> extents(checked(H5Sget_simple_extent_ndims(space)));
  checked(H5Sget_simple_extent_dims(space, extents.data(), nullptr));
  if (H5Sget_simple_extent_type(space) == H5S_NULL) extents = {0, 0};
  for (const hsize_t extent : extents) {
    dimensions_.push_back(static_cast<Index>(std::min<hsize_t>(extent, INT64_MAX)));
    size_ = capped_product(size_, dimensions_.back());
  }
  // Unwritten parts read as zeros, which is fair on a small scale. Deflate reaches 1032 to 1.
  constexpr double kFreeEntries = 1 << 20, kEntriesPerByte = 1100;
  hsize_t file_bytes = 0;
  checked(H5Fget_filesize(Hdf5Id(checked(H5Iget_file_id(id_))), &file_bytes));
  const hsize_t stored = std::min(H5Dget_storage_size(id_), file_bytes);
  DatasetSources sources = open_sources(*this, depth);
  sources_ = std::move(sources.datasets);
  const double held = static_cast<double>(stored) + sources.amount;
  if (static_cast<double>(size_) <= kFreeEntries + kEntriesPerByte * held) return;
  if (!sources_.empty())
    refuse("the virtual dataset announces ", size_, " numbers, but maps only ", sources.amount);
  refuse("the dataset announces ", size_, " numbers, but the file holds only ", stored,
         " bytes of it");
}

H5T_class_t Dataset::type_class() const { return H5Tget_class(Hdf5Id(checked(H5Dget_type(id_)))); }

Index Dataset::chunk_extent(int axis) const {
  const Hdf5Id creation(checked(H5Dget_create_plist(id_)));
  if (H5Pget_layout(creation) != H5D_CHUNKED) return 1;
  std::vector<hsize_t> chunk(H5S_MAX_RANK, 1);
  checked(H5Pget_chunk(creation, H5S_MAX_RANK, chunk.data()));
  return std::max<Index>(1, static_cast<Index>(chunk[axis]));
}

void Dataset::require_real_numbers() const {
  const H5T_class_t kind = type_class();
  // h5py stores booleans as an enumeration, and complex numbers as a pair.
  if (kind == H5T_FLOAT || kind == H5T_INTEGER || kind == H5T_ENUM) return;
  if (kind == H5T_STRING) refuse_text();
  if (kind == H5T_COMPOUND && H5Tget_nmembers(Hdf5Id(H5Dget_type(id_))) == 2) refuse_complex();
  refuse("the dataset does not hold plain real numbers");
}

void Dataset::read(const std::vector<Index>& start, const std::vector<Index>& count, hid_t type,
                   void* target) const {
  const std::vector<hsize_t> offsets(start.begin(), start.end()),
      extents(count.begin(), count.end());
  const Hdf5Id in_file(checked(H5Dget_space(id_)));
  const Hdf5Id in_memory(
      checked(H5Screate_simple(static_cast<int>(count.size()), extents.data(), nullptr)));
  if (!count.empty()) {
    checked(H5Sselect_hyperslab(in_file, H5S_SELECT_SET, offsets.data(), nullptr, extents.data(),
                                nullptr));
  }
  checked(H5Dread(id_, type, in_memory, in_file, H5P_DEFAULT, target));
}

void Dataset::read(Index first, std::span<Index> target) const {
  read_list(first, std::ssize(target), H5T_NATIVE_INT64, target.data());
}

void Dataset::read(Index first, std::span<double> target) const {
  read_list(first, std::ssize(target), H5T_NATIVE_DOUBLE, target.data());
}

void Dataset::read_list(Index first, Index count, hid_t type, void* target) const {
  std::vector<Index> start(dimensions_.size(), 0), extents(dimensions_.size(), 1);
  const auto axis = std::find(dimensions_.begin(), dimensions_.end(), size_) - dimensions_.begin();
  if (axis < std::ssize(dimensions_)) {
    start[axis] = first;
    extents[axis] = count;
  } else if (size_ != 1) {
    refuse("a list of numbers was expected, not a table");
  }
  read(start, extents, type, target);
}

}  // namespace pdre::input
