#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <variant>
#include <vector>

#include "io/archive/dataset.hpp"
#include "io/archive/raw_file.hpp"
#include "linalg/block.hpp"

namespace pdre {

/// The contents of an HDF5 file. They are listed before anything is written, so that a file for
/// which there is no room is never begun. Large data are borrowed until `write`.
/// All ranks must add the same tall matrices; of everything else rank 0's is written.
class Archive {
 public:
  using Value = std::variant<std::int64_t, double, std::string>;
  /// Takes the next `count` values of an array's first index, stored row by row.
  using Append = std::function<void(std::size_t count, const double* rows)>;
  enum class Numbers { real, whole };

  struct Settings {
    /// Bytes in front of the HDF5 data, for `finish` to fill: 0 or a power of two from 512 on.
    std::size_t header_bytes = 0;
    /// Called on rank 0 with the complete file, before it gets its name. The file's `checksum`
    /// need not read the tall matrices.
    std::function<void(RawFile&)> finish = {};
    /// The name under which to keep the file that is replaced, if any.
    std::string backup = {};
  };

  struct Attribute {
    std::string object, name;
    Value value;
  };
  struct Link {
    std::string path, existing;
  };
  struct Contents {
    struct Array {
      std::string path;
      Extents shape;
      std::vector<double> values;  ///< Row by row.
      Numbers numbers = Numbers::real;
    };
    std::vector<Array> arrays;
    std::vector<Attribute> attributes;
    std::vector<Link> links;
  };

  explicit Archive(Layout layout) : layout_(std::move(layout)) {}

  /// Groups come into being as paths mention them.
  void attribute(const std::string& object, const std::string& name, Value value);
  /// An attribute that holds `seconds` plus the time that `write` takes to store the data.
  void elapsed_time(const std::string& object, const std::string& name, double seconds);
  /// `produce` is called on rank 0 and appends all rows.
  void stream(const std::string& path, Extents shape, std::function<void(const Append&)> produce,
              Numbers numbers = Numbers::real);
  void array(const std::string& path, Extents shape, std::vector<double> values,
             Numbers numbers = Numbers::real);
  void list(const std::string& path, std::vector<double> values, Numbers numbers = Numbers::real);
  void matrix(const std::string& path, View a);
  /// For a matrix that does not live until `write`.
  void owned_matrix(const std::string& path, View a);
  /// The panels side by side, each given as this rank's rows.
  void tall(const std::string& path, std::vector<View> panels);
  void link(const std::string& path, const std::string& existing);

  /// Collective. Replaces the file at `path` in one step, or throws OutputError and leaves it.
  void write(const std::string& path, const Settings& settings) const;
  /// Collective. What `write` would store, whole on every rank.
  Contents contents() const;
  double estimated_bytes() const;

 private:
  struct Stream {
    std::string path;
    Extents shape;
    std::function<void(const Append&)> produce;
    Numbers numbers;
  };
  struct Tall {
    std::string path;
    Extents shape;
    std::vector<View> panels;
  };

  Layout layout_;
  std::vector<Attribute> attributes_;
  std::vector<Attribute> timers_;
  std::vector<Stream> streams_;
  std::vector<Tall> talls_;
  std::vector<Link> links_;
};

}  // namespace pdre
