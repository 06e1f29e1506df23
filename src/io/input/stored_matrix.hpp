#pragma once

// Matrices in files, for all ranks of a communicator. Every function that opens or reads is
// collective, and throws an InputError that begins with the option, the file and the variable.

#include <map>

#include "io/input/formats.hpp"
#include "linalg/block.hpp"

namespace pdre::input {

/// A file, or a variable in it. Unless its format is parallel, rank 0 alone holds the node.
struct Location {
  MPI_Comm comm = MPI_COMM_NULL;
  std::string option;
  std::string path;
  std::string name;
  bool parallel = false;
  NodePtr node;

  /// "-A model.mat:sys.A".
  std::string label() const;
  Location inner(const std::string& member) const;
  bool is_record() const;
  std::vector<std::string> names() const;
  /// The struct or group that is all this one holds, at any depth, or else this one.
  Location unwrapped() const;
  /// See `spelling_in`.
  std::string spelling(const std::string& member) const;
  /// Runs `work` on the ranks that hold the node.
  void on_readers(const std::function<void()>& work) const;
};

/// Opens each file once, however many matrices come from it.
class Files {
 public:
  explicit Files(MPI_Comm comm) : comm_(comm) {}

  /// For an option's value FILE[:NAME].
  Location open(const std::string& option, const std::string& argument,
                const TableLimits& limits = {});

 private:
  MPI_Comm comm_;
  std::map<std::string, Location> opened_;
};

/// A matrix whose size is known, and whose entries have not been distributed yet.
class StoredMatrix {
 public:
  /// From a file of variables or a struct, it takes the member that suits `role`.
  StoredMatrix(Location location, const std::string& role);

  const Location& location() const { return location_; }
  MPI_Comm comm() const { return location_.comm; }
  std::string label() const { return location_.label(); }
  Index rows() const { return turned_ ? shape_.cols : shape_.rows; }
  Index cols() const { return turned_ ? shape_.rows : shape_.cols; }
  /// A list of numbers, which may be turned to fit.
  bool unoriented() const { return shape_.unoriented; }
  bool mostly_filled() const { return shape_.entries > capped_product(rows(), cols()) / 2; }
  const TableHints& hints() const { return hints_; }
  void turn() { turned_ = !turned_; }
  /// See `Source::without_labels`.
  void drop_labels() { reread(&Source::without_labels); }
  /// See `Source::with_time_first`.
  void put_time_first() { reread(&Source::with_time_first); }

  /// What all ranks together need while they read it.
  double sparse_bytes() const;
  double dense_bytes() const;
  /// Refuses unless each machine has room for its ranks' equal parts of `bytes`.
  void require_memory(double bytes) const;

  bool is_zero() const;
  /// For a single row or column, whether it is the diagonal of the identity.
  bool is_identity() const;
  /// An AIJ matrix. If `mirrored`, each entry off the diagonal stands for its mirror image too.
  Handle<Mat> to_sparse(const Layout& layout, bool mirrored = false) const;
  Block to_block(const Layout& layout, bool transposed = false) const;
  /// The whole on every rank. The caller has checked that it is small.
  Matrix to_matrix() const;
  /// The same with NaN for a missing value.
  Matrix to_log() const;

 private:
  std::function<void(EntrySink&)> share_reader() const;
  void reread(SourcePtr (Source::*reading)() const);

  Location location_;
  SourcePtr source_;
  Shape shape_;
  TableHints hints_;
  bool turned_ = false;
};

}  // namespace pdre::input
