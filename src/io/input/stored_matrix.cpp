#include "io/input/stored_matrix.hpp"

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "io/input/exchange.hpp"

namespace pdre::input {
namespace {

class NonzeroSearch : public EntrySink {
 public:
  using EntrySink::EntrySink;
  bool found = false;

 private:
  void take(Index /*row*/, Index /*col*/, double /*value*/) override { found = true; }
};

template <class Work>
auto labelled(const Location& location, const Work& work) {
  return at_place([&] { return location.label(); }, work);
}

}  // namespace

std::string Location::label() const {
  return text(option, ' ', path, name.empty() ? "" : ":", escaped(name));
}

void Location::on_readers(const std::function<void()>& work) const {
  labelled(*this, [&] { parallel ? agree_on_errors(comm, work) : on_root(comm, work); });
}

Location Location::inner(const std::string& member) const {
  Location result = *this;
  result.name = name.empty() ? member : text(name, '.', member);
  result.on_readers([&] { result.node = follow_path(node, member); });
  return result;
}

bool Location::is_record() const {
  return from_root(comm, [&] { return node->is_record(); });
}

Location Location::unwrapped() const {
  constexpr int kDeepest = 16;  // An HDF5 group can hold itself.
  Location result = *this;
  for (int depth = 0; depth < kDeepest && result.is_record(); ++depth) {
    NodePtr only;  // While it lives, `inner` need not read it again.
    std::string only_name;
    result.on_readers([&] {
      const std::vector<std::string> names = result.node->names();
      try {
        if (names.size() == 1) only = result.node->member(names.front());
      } catch (const InputError&) {
        return;  // Reported under its own name, if it is needed.
      }
      if (only && only->is_record()) only_name = names.front();
    });
    broadcast(comm, only_name);
    if (only_name.empty()) break;
    result = result.inner(only_name);
  }
  return result;
}

std::string Location::spelling(const std::string& member) const {
  return labelled(*this,
                  [&] { return from_root(comm, [&] { return spelling_in(*node, member); }); });
}

Location Files::open(const std::string& option, const std::string& argument) {
  const FileAndName parts = rank_of(comm_) == 0 ? split_argument(argument) : FileAndName{};
  std::string path = parts.path, name = parts.name;
  broadcast(comm_, path);
  broadcast(comm_, name);
  if (!opened_.contains(path)) {
    Location file{comm_, option, path, "", false, nullptr};
    Format format{};
    file.on_readers([&] { format = detect_format(path); });
    broadcast(comm_, format);
    file.parallel = is_parallel(format);
    file.on_readers([&] { file.node = open_file(path, format); });
    opened_[path] = file;
  }
  Location file = opened_[path];
  file.option = option;
  return name.empty() ? file : file.inner(name);
}

StoredMatrix::StoredMatrix(Location location, const std::string& role)
    : location_(std::move(location)) {
  if (location_.is_record()) {
    std::string name;
    location_.on_readers([&] { name = default_name(*location_.node, role); });
    broadcast(location_.comm, name);
    location_ = location_.inner(name);
  }
  location_.on_readers([&] {
    source_ = require_matrix(*location_.node);
    shape_ = source_->shape();
    if (std::max(shape_.rows, shape_.cols) >= std::numeric_limits<PetscInt>::max()) {
      refuse("a ", shape_.rows, "x", shape_.cols, " matrix needs a PETSc with 64-bit indices");
    }
  });
  broadcast(location_.comm, shape_);
}

void StoredMatrix::keep_time_labels() {
  location_.on_readers([&] {
    if (SourcePtr wider = source_->with_time_labels()) source_ = std::move(wider);
    shape_ = source_->shape();
  });
  broadcast(location_.comm, shape_);
}

double StoredMatrix::sparse_bytes() const {
  // The entries in transit and sorted; PETSc's arrays and vectors with a place for each row.
  constexpr double kPerEntry = 2 * sizeof(double) + 3 * sizeof(PetscInt), kPerRow = 48;
  return kPerEntry * static_cast<double>(shape_.entries) + kPerRow * static_cast<double>(rows());
}

double StoredMatrix::dense_bytes() const {
  // A block and the Mat that is made from it.
  return 2.0 * sizeof(double) * static_cast<double>(rows()) * static_cast<double>(cols());
}

void StoredMatrix::require_memory(double bytes) const {
  pdre::require_memory(location_.comm, bytes / size_of(location_.comm),
                       text(label(), ": with this ", rows(), "x", cols(), " matrix the input"));
}

std::function<void(EntrySink&)> StoredMatrix::share_reader() const {
  const MPI_Comm comm = location_.comm;
  Share share;
  if (location_.parallel) {
    share = {rank_of(comm), size_of(comm)};
    Index own = 0;
    location_.on_readers([&] { own = source_->count_entries(share); });
    MPI_Scan(&own, &share.entries_before, 1, MPI_INT64_T, MPI_SUM, comm);
    share.entries_before -= own;
  }
  return [this, share](EntrySink& sink) {
    if (source_) source_->read(share, sink);
  };
}

bool StoredMatrix::is_zero() const {
  const ReadShare read = share_reader();
  NonzeroSearch search(shape_);
  location_.on_readers([&] { read(search); });
  return !on_any_rank(location_.comm, search.found);
}

Handle<Mat> StoredMatrix::to_sparse(const Layout& layout) const {
  const ReadShare read = share_reader();
  return labelled(location_, [&] { return collect_sparse(shape_, layout, read); });
}

Block StoredMatrix::to_block(const Layout& layout, bool transposed) const {
  const ReadShare read = share_reader();
  return labelled(location_,
                  [&] { return collect_block(shape_, transposed != turned_, layout, read); });
}

Matrix StoredMatrix::to_matrix() const {
  if (capped_product(std::max<Index>(rows(), 1), std::max<Index>(cols(), 1)) >
      kLargestSmallMatrix) {
    refuse(label(), ": a ", rows(), "x", cols(), " matrix is too large here; the limit is ",
           kLargestSmallMatrix, " entries");
  }
  const auto height = static_cast<PetscInt>(rows());
  const Layout all_on_root(location_.comm, rank_of(location_.comm) == 0 ? height : 0, height);
  Matrix whole = to_block(all_on_root).local;
  broadcast(location_.comm, whole);
  return whole;
}

}  // namespace pdre::input
