#pragma once

#include "io/input/node.hpp"

namespace pdre::input {

enum class Format { matrix_market, table, mat4, mat5, hdf5, petsc_binary, npy, npz };

/// From the file's content. Refuses what is missing, empty, or of a kind that pdre cannot read.
Format detect_format(const std::string& path);

/// Whether each rank can read a share of its own.
inline bool is_parallel(Format format) {
  return format == Format::hdf5 || format == Format::petsc_binary;
}

/// A text table states no size, so one that outgrows its use is refused while it is read.
struct TableLimits {
  static constexpr Index kNone = INT64_MAX;

  Index rows = kNone;
  Index cols = kNone;
  Index list = kNone;   ///< In place of both, for a single row or column.
  bool is_log = false;  ///< Of measurements, which may be missing. Those become NaN.
};

NodePtr open_file(const std::string& path, Format format, const TableLimits& limits = {});

NodePtr open_matrix_market(const std::string& path);
/// Plain text or CSV.
NodePtr open_table(const std::string& path, const TableLimits& limits);
NodePtr open_mat4(const std::string& path);
NodePtr open_mat5(const std::string& path);
/// MAT v7.3 too.
NodePtr open_hdf5(const std::string& path);
NodePtr open_petsc_binary(const std::string& path);
NodePtr open_npy(const std::string& path);
/// SciPy's sparse matrices too.
NodePtr open_npz(const std::string& path);

bool has_matrix_market_banner(std::string_view line);

// Whether a file that begins with these bytes is of the format.
bool is_mat4(std::string_view start);
bool is_npy(std::string_view start);
bool is_zip(std::string_view start);
bool is_petsc_binary(std::string_view start);

struct FileAndName {
  std::string path;
  std::string name;
};

/// Splits FILE[:NAME] where the part before the colon exists, so both may hold colons.
FileAndName split_argument(const std::string& argument);

}  // namespace pdre::input
