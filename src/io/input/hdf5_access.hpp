#pragma once

// Reading from HDF5 with refusals in place of error codes.

#include <map>
#include <optional>

#include "io/hdf5_id.hpp"
#include "io/input/source.hpp"

namespace pdre::input {

/// Refuses with the library's own account of its last failure.
[[noreturn]] void refuse_hdf5_failure();

/// What an HDF5 call returned, unless it failed.
template <class Result>
Result checked(Result result) {
  if (result < 0) refuse_hdf5_failure();
  return result;
}

bool has_link(hid_t group, const char* name);
bool has_attribute(hid_t object, const char* name);
Hdf5Id open_object(hid_t group, const std::string& name);
bool is_group(hid_t object);

/// A short string or a few integers in an attribute of the object, or else in a dataset within it.
std::optional<std::string> text_property(hid_t object, const char* name);
std::optional<std::vector<Index>> integer_property(hid_t object, const char* name);
/// The attributes that are one real number.
std::map<std::string, double> numeric_attributes(hid_t object);

class Dataset {
 public:
  /// Refuses a dataset that announces far more than is stored of it. For `depth`, see
  /// `open_sources`.
  explicit Dataset(Hdf5Id id, int depth = 0);

  hid_t id() const { return id_; }
  const std::vector<Index>& dimensions() const { return dimensions_; }
  Index size() const { return size_; }
  H5T_class_t type_class() const;
  /// The extent of a chunk along the axis, or 1.
  Index chunk_extent(int axis) const;
  void require_real_numbers() const;

  /// The box at `start` with the extents `count`, row by row.
  void read(const std::vector<Index>& start, const std::vector<Index>& count, hid_t type,
            void* target) const;
  /// A part of a list.
  void read(Index first, std::span<Index> target) const;
  void read(Index first, std::span<double> target) const;

 private:
  void read_list(Index first, Index count, hid_t type, void* target) const;

  Hdf5Id id_;
  std::vector<Index> dimensions_;
  Index size_ = 1;
  std::vector<Dataset> sources_;
};

}  // namespace pdre::input
