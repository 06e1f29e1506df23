#pragma once

// Files for tests. Everything here is collective, and rank 0 does the work.

#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "core/mpi.hpp"
#include "pdre/error.hpp"

namespace pdre::test {

/// A new folder that lasts as long as this does.
class ScratchFolder {
 public:
  ScratchFolder()
      : path_(from_root(PETSC_COMM_WORLD, [] {
          std::string name = std::filesystem::temp_directory_path() / "pdre-test-XXXXXX";
          return std::string(mkdtemp(name.data()));
        })) {}
  ~ScratchFolder() {
    MPI_Barrier(PETSC_COMM_WORLD);
    std::error_code ignored;
    if (rank_of(PETSC_COMM_WORLD) == 0) std::filesystem::remove_all(path_, ignored);
  }

  std::string operator/(const std::string& name) const { return path_ + "/" + name; }

  /// The names in the folder, sorted and with a space after each.
  std::string listing() const {
    return from_root(PETSC_COMM_WORLD, [&] {
      std::vector<std::string> names;
      for (const auto& entry : std::filesystem::directory_iterator(path_)) {
        names.push_back(entry.path().filename());
      }
      std::ranges::sort(names);
      std::string all;
      for (const std::string& name : names) all += name + ' ';
      return all;
    });
  }

 private:
  std::string path_;
};

inline std::string bytes_of(const std::string& path) {
  return from_root(PETSC_COMM_WORLD, [&] {
    std::ostringstream bytes;
    bytes << std::ifstream(path, std::ios::binary).rdbuf();
    return bytes.str();
  });
}

inline void store_bytes(const std::string& path, const std::string& bytes) {
  on_root(PETSC_COMM_WORLD, [&] { std::ofstream(path, std::ios::binary) << bytes; });
}

/// Whether `work` throws a `Kind` that mentions `words`.
template <class Kind>
testing::AssertionResult fails_with(const std::string& words, const std::function<void()>& work) {
  try {
    work();
  } catch (const Kind& error) {
    if (std::string(error.what()).find(words) != std::string::npos) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "the message is: " << error.what();
  }
  return testing::AssertionFailure() << "nothing was thrown";
}

inline bool identical(const Matrix& a, const Matrix& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() &&
         std::equal(a.data(), a.data() + a.size(), b.data());
}

}  // namespace pdre::test
