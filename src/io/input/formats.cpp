#include "io/input/formats.hpp"

#include <array>
#include <filesystem>

#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"

namespace pdre::input {
namespace {

namespace fs = std::filesystem;
using namespace std::string_view_literals;

constexpr Index kMatHeaderBytes = 128;

void require_readable_kind(const std::string& path) {
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  if (status.type() == fs::file_type::not_found) refuse("there is no such file");
  if (error) refuse("cannot open the file: ", error.message());
  if (fs::is_directory(status)) refuse("this is a directory, not a file");
  if (!fs::is_regular_file(status)) refuse("this is a pipe or device; save the data to a file");
}

void refuse_foreign_formats(std::string_view start) {
  constexpr const char* kPickle = "a Python pickle, which pdre never loads; use numpy.savez";
  constexpr std::array<std::pair<std::string_view, const char*>, 9> kForeign{{
      {"\x80\x04\x95", kPickle},
      {"\x80\x05\x95", kPickle},
      {"\xD0\xCF\x11\xE0", "an Excel workbook; save it as CSV"},
      {"BZh", "compressed with bzip2; unpack it first"},
      {"\xFD\x37zXZ", "compressed with xz; unpack it first"},
      {"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it first"},
      {"# Created by Octave", "in Octave's own text format; write it with save -v7"},
      {"Octave-1-", "in Octave's own binary format; write it with save -v7"},
      {"version https://git-lfs", "a Git LFS pointer, not the data; run git lfs pull"},
  }};
  for (const auto& [signature, what] : kForeign) {
    if (start.starts_with(signature)) refuse("the file is ", what);
  }
  if (start.size() > 262 && start.substr(257, 5) == "ustar") {
    refuse("the file is a tar archive; unpack it first");
  }
}

// The signature follows a user block of 0, 512, 1024, ... bytes.
bool is_hdf5(const std::string& path) {
  const BinaryFile file(path);
  for (Index at = 0; at + 8 <= file.size(); at = std::max<Index>(512, 2 * at)) {
    if (file.read(at, 8) == "\x89HDF\r\n\x1A\n") return true;
  }
  return false;
}

bool is_mat5(std::string_view start) {
  if (start.size() < kMatHeaderBytes) return false;
  const std::string_view version = start.substr(kMatHeaderBytes - 4, 4);
  return version == "\0\1IM"sv || version == "\1\0MI"sv;
}

// The banner is looked for up to the first number: read as a table, the entries of a Matrix
// Market file would be a different matrix.
bool is_matrix_market(const std::string& path) {
  for (LineReader lines(path); lines.next();) {
    const std::string_view line = trimmed(lines.line());
    if (has_matrix_market_banner(line)) return true;
    if (line.find_first_of("+-.0123456789") == 0) break;
  }
  return false;
}

}  // namespace

Format detect_format(const std::string& path) {
  require_readable_kind(path);
  SequentialFile file(path);
  const std::string start = file.read(512);
  if (start.empty()) refuse("the file is empty");
  const bool binary = is_mat5(start) || is_petsc_binary(start) || is_npy(start) || is_zip(start) ||
                      is_mat4(start) || start.starts_with("\x89HDF") ||
                      start.starts_with("MATLAB 7.3 MAT") || start.starts_with("MATLAB 5.0 MAT");
  if (binary && file.gzipped()) refuse("only text files are read through gzip; run gunzip first");
  if (is_npy(start)) return Format::npy;
  if (is_zip(start)) return Format::npz;
  if (is_mat5(start)) return Format::mat5;
  if (is_petsc_binary(start)) return Format::petsc_binary;
  refuse_foreign_formats(start);
  if (is_hdf5(path)) return Format::hdf5;
  if (is_mat4(start)) return Format::mat4;
  if (binary) refuse("the file is truncated or damaged in its header");
  return is_matrix_market(path) ? Format::matrix_market : Format::table;
}

NodePtr open_file(const std::string& path, Format format, const TableLimits& limits) {
  switch (format) {
    case Format::matrix_market:
      return open_matrix_market(path);
    case Format::mat4:
      return open_mat4(path);
    case Format::mat5:
      return open_mat5(path);
    case Format::hdf5:
      return open_hdf5(path);
    case Format::petsc_binary:
      return open_petsc_binary(path);
    case Format::npy:
      return open_npy(path);
    case Format::npz:
      return open_npz(path);
    default:
      return open_table(path, limits);
  }
}

FileAndName split_argument(const std::string& argument) {
  std::error_code ignored;
  for (std::size_t end = argument.size(); end != 0 && end != std::string::npos;
       end = argument.rfind(':', end - 1)) {
    const std::string path = argument.substr(0, end);
    if (!fs::exists(path, ignored) || fs::is_directory(path, ignored)) continue;
    return {path, argument.substr(std::min(end + 1, argument.size()))};
  }
  return {argument, ""};
}

}  // namespace pdre::input
