#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/archive/raw_file.hpp"

namespace pdre {

/// A new file that takes the place of `path` in one step when it is complete, and vanishes if it
/// is given up. Symbolic links are followed and kept. It does not communicate. Throws OutputError.
class Replacement {
 public:
  /// Refuses if there is no room for `bytes`, or if `path` is anything but a writable plain file.
  /// Removes what killed runs left behind when they wrote to the same path.
  Replacement(std::string path, double bytes);
  ~Replacement();
  Replacement(const Replacement&) = delete;
  Replacement& operator=(const Replacement&) = delete;

  RawFile& file() { return *file_; }
  /// The absolute name of the new file until `commit`.
  std::string temporary_name() const { return temporary_; }
  /// Throws if a write has failed.
  void check() const;
  [[noreturn]] void fail(const std::string& cause) const;

  /// Closes the file. If `backup` is not empty, the one that it replaces lives on under that name.
  void commit(const std::string& backup = "");

 private:
  void require_plain_target() const;
  void require_room(double bytes) const;
  void remove_abandoned_files() const;
  void create();
  std::string temporary_prefix() const;

  std::string path_;
  std::filesystem::path target_;
  std::filesystem::path temporary_;
  std::optional<RawFile> file_;
};

/// The absolute name that writing to `path` would replace or create.
std::filesystem::path final_target(const std::string& path);

}  // namespace pdre
