#include "io/input/hdf5_sources.hpp"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <map>

#include "io/input/hdf5_file.hpp"

namespace pdre::input {
namespace {

namespace fs = std::filesystem;

// From a call that returns the length, and fills a buffer if it gets one.
template <class Get>
std::string string_from(const Get& get) {
  std::string value(checked(get(nullptr, 0)) + 1, '\0');
  checked(get(value.data(), value.size()));
  value.pop_back();
  return value;
}

// The places where HDF5 looks for a source, in its order: see H5Pset_virtual. No call of HDF5 does
// this search alone, or says that it has failed.
std::vector<fs::path> search_places(hid_t dataset, fs::path name) {
  std::vector<fs::path> places;
  if (name.is_absolute()) places.push_back(std::exchange(name, name.filename()));
  const char* variable = std::getenv("HDF5_VDS_PREFIX");
  std::istringstream prefixes(variable != nullptr ? variable : "");
  for (std::string prefix; std::getline(prefixes, prefix, ':');) places.push_back(prefix / name);
  const Hdf5Id access(checked(H5Dget_access_plist(dataset)));
  const fs::path prefix = string_from(
      [&](char* buffer, std::size_t size) { return H5Pget_virtual_prefix(access, buffer, size); });
  if (!prefix.empty()) places.push_back(prefix / name);
  const fs::path own = string_from(
      [&](char* buffer, std::size_t size) { return H5Fget_name(dataset, buffer, size); });
  std::error_code ignored;
  places.insert(places.end(),
                {own.parent_path() / name, name, fs::canonical(own, ignored).parent_path() / name});
  return places;
}

Hdf5Id open_source_file(hid_t dataset, const std::string& name) {
  if (name == ".") return Hdf5Id(checked(H5Iget_file_id(dataset)));
  for (const fs::path& place : search_places(dataset, name)) {
    std::error_code ignored;
    if (fs::is_regular_file(place, ignored)) return open_hdf5_file(place);
  }
  refuse("the file is missing");
}

Dataset open_source(hid_t dataset, const std::string& file_name, const std::string& name,
                    int depth) {
  const Hdf5Id file = open_source_file(dataset, file_name);
  if (H5Oexists_by_name(file, name.c_str(), H5P_DEFAULT) <= 0) refuse("the dataset is missing");
  return Dataset(open_object(file, name), depth + 1);
}

// In a name, %b stands for the number of a block, and %% for a percent sign.
std::string name_of_first_block(std::string name) {
  for (std::size_t at = name.find('%'); at < name.size() - 1; at = name.find('%', at + 1))
    name.replace(at, 2, name[at + 1] == 'b' ? "0" : "%");
  return name;
}

bool is_unlimited(hid_t selection) {
  if (H5Sget_select_type(selection) != H5S_SEL_HYPERSLABS ||
      H5Sis_regular_hyperslab(selection) <= 0) {
    return false;
  }
  std::vector<hsize_t> counts(H5S_MAX_RANK), blocks(H5S_MAX_RANK);
  checked(H5Sget_regular_hyperslab(selection, nullptr, nullptr, counts.data(), blocks.data()));
  return std::count(counts.begin(), counts.end(), H5S_UNLIMITED) > 0 ||
         std::count(blocks.begin(), blocks.end(), H5S_UNLIMITED) > 0;
}

bool holds_selection(const Dataset& source, hid_t selection, Index count) {
  if (H5Sget_select_type(selection) == H5S_SEL_ALL) return source.size() == count;
  const std::vector<Index>& sizes = source.dimensions();
  if (checked(H5Sget_simple_extent_ndims(selection)) != std::ssize(sizes)) return false;
  std::vector<hsize_t> first(sizes.size()), last(sizes.size());
  checked(H5Sget_select_bounds(selection, first.data(), last.data()));
  return std::equal(last.begin(), last.end(), sizes.begin(),
                    [](hsize_t index, Index size) { return index < static_cast<hsize_t>(size); });
}

// How many numbers the mapping supplies.
Index check_mapping(const Dataset& dataset, hid_t creation, std::size_t mapping,
                    const Dataset& source) {
  const Hdf5Id target(checked(H5Pget_virtual_vspace(creation, mapping)));
  // `open_object` has a growing dataset end where its data does.
  if (is_unlimited(target)) return dataset.size();
  const Index count = checked(H5Sget_select_npoints(target));
  if (count == 0) return 0;
  const Hdf5Id selection(checked(H5Pget_virtual_srcspace(creation, mapping)));
  if (!holds_selection(source, selection, count))
    refuse("it does not have the size that the virtual dataset expects");
  return count;
}

DatasetSources open_virtual_sources(const Dataset& dataset, hid_t creation, int depth) {
  constexpr int kDeepest = 8;
  if (depth >= kDeepest) refuse("virtual datasets refer to each other in a circle");
  std::size_t mappings = 0;
  checked(H5Pget_virtual_count(creation, &mappings));
  DatasetSources sources;
  std::map<std::pair<std::string, std::string>, std::size_t> opened;
  for (std::size_t i = 0; i < mappings; ++i) {
    const auto name_from = [&](const auto& get) {
      return name_of_first_block(string_from(
          [&](char* buffer, std::size_t size) { return get(creation, i, buffer, size); }));
    };
    const std::string file = name_from(H5Pget_virtual_filename),
                      name = name_from(H5Pget_virtual_dsetname);
    at_place([&] { return text("virtual source ", escaped(file), ':', escaped(name)); },
             [&] {
               const auto [entry, is_new] = opened.try_emplace({file, name}, opened.size());
               if (is_new) sources.datasets.push_back(open_source(dataset.id(), file, name, depth));
               const Dataset& source = sources.datasets[entry->second];
               sources.amount += static_cast<double>(check_mapping(dataset, creation, i, source));
             });
  }
  return sources;
}

double external_bytes(const Dataset& dataset, hid_t creation) {
  constexpr std::size_t kLongestPath = 4096;
  const Hdf5Id access(checked(H5Dget_access_plist(dataset.id())));
  const fs::path prefix = string_from(
      [&](char* buffer, std::size_t size) { return H5Pget_efile_prefix(access, buffer, size); });
  const Hdf5Id type(checked(H5Dget_type(dataset.id())));
  const auto needed =
      static_cast<hsize_t>(capped_product(dataset.size(), static_cast<Index>(H5Tget_size(type))));
  hsize_t found = 0;
  for (int i = 0; i < checked(H5Pget_external_count(creation)) && found < needed; ++i) {
    std::string name(kLongestPath + 1, '\0');
    off_t offset = 0;
    hsize_t bytes = 0;
    checked(H5Pget_external(creation, i, kLongestPath, name.data(), &offset, &bytes));
    name.erase(name.find('\0'));
    bytes = std::min(bytes, needed - found);
    std::error_code fault;
    const std::uintmax_t size = fs::file_size(prefix / name, fault);
    if (fault || size < static_cast<hsize_t>(offset) + bytes)
      refuse("the external file ", escaped(name), " is ", fault ? "missing" : "truncated");
    found += bytes;
  }
  return static_cast<double>(found);
}

}  // namespace

DatasetSources open_sources(const Dataset& dataset, int depth) {
  const Hdf5Id creation(checked(H5Dget_create_plist(dataset.id())));
  if (H5Pget_layout(creation) == H5D_VIRTUAL) return open_virtual_sources(dataset, creation, depth);
  return {external_bytes(dataset, creation), {}};
}

}  // namespace pdre::input
