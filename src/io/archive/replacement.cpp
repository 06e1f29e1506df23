#include "io/archive/replacement.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <random>

#include "core/text.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

namespace fs = std::filesystem;

constexpr int kMostLinks = 40;
// Leaves room for the suffix of a temporary name within the usual 255 bytes.
constexpr std::size_t kLongestStem = 220;

std::string readable_size(double bytes) {
  if (bytes < 0x1p20) return formatted("%.1f KiB", bytes / 0x1p10);
  if (bytes < 0x1p30) return formatted("%.1f MiB", bytes / 0x1p20);
  return formatted("%.1f GiB", bytes / 0x1p30);
}

// A writer holds a lock on its temporary file, which the system releases however the writer ends.
bool in_use(const fs::path& temporary) {
  const RawFile file(open(temporary.c_str(), O_RDWR | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC));
  return flock(file.descriptor(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
}

}  // namespace

fs::path final_target(const std::string& path) {
  std::error_code error;
  fs::path target = fs::absolute(path, error);
  for (int i = 0; i < kMostLinks && fs::is_symlink(target, error); ++i) {
    target = target.parent_path() / fs::read_symlink(target, error);
  }
  const fs::path folder = fs::canonical(target.parent_path(), error);
  return error ? target : folder / target.filename();
}

Replacement::Replacement(std::string path, double bytes)
    : path_(std::move(path)), target_(final_target(path_)) {
  require_plain_target();
  remove_abandoned_files();
  require_room(bytes);
  create();
}

Replacement::~Replacement() {
  if (!temporary_.empty()) unlink(temporary_.c_str());
}

void Replacement::fail(const std::string& cause) const {
  throw OutputError(text("cannot write ", path_, ": ", cause));
}

void Replacement::check() const {
  if (file_ && file_->error() != 0) fail(std::strerror(file_->error()));
}

void Replacement::require_plain_target() const {
  if (path_.empty()) throw OutputError("cannot write a file with an empty name");
  struct stat status {};
  if (stat(path_.c_str(), &status) != 0) {
    if (errno != ENOENT) fail(std::strerror(errno));
    const fs::path folder = target_.parent_path();
    if (access(folder.c_str(), F_OK) != 0) fail("there is no folder " + folder.string());
    return;
  }
  if (S_ISDIR(status.st_mode)) fail("it is a folder");
  if (!S_ISREG(status.st_mode)) fail("it is a device, pipe or socket, and not a plain file");
  // Renaming would get round the file's own permissions.
  if (access(path_.c_str(), W_OK) != 0) fail(std::strerror(errno));
}

void Replacement::require_room(double bytes) const {
  const auto limit = static_cast<double>(file_size_limit());
  if (bytes > limit) {
    fail(text("it needs at least ", readable_size(bytes),
              ", but the file size limit (ulimit -f) is ", readable_size(limit)));
  }
  std::error_code error;
  const fs::space_info disk = fs::space(target_.parent_path(), error);
  const auto room = static_cast<double>(geteuid() == 0 ? disk.free : disk.available);
  // Some network file systems report no capacity at all.
  if (!error && disk.capacity > 0 && bytes > room) {
    fail(text("it needs at least ", readable_size(bytes), " of space, but the disk has ",
              readable_size(room), " left"));
  }
}

std::string Replacement::temporary_prefix() const {
  return target_.filename().string().substr(0, kLongestStem) + ".pdre-partial-";
}

void Replacement::remove_abandoned_files() const {
  const std::string prefix = temporary_prefix();
  std::error_code error;
  for (fs::directory_iterator entry(target_.parent_path(), error), end; entry != end;
       entry.increment(error)) {
    const fs::path& name = entry->path();
    if (name.filename().string().starts_with(prefix) && !in_use(name)) unlink(name.c_str());
  }
}

void Replacement::create() {
  const fs::path name =
      target_.parent_path() / (temporary_prefix() + formatted("%08x", std::random_device()()));
  const int descriptor = open(name.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  file_.emplace(descriptor);
  check();
  temporary_ = name;
  // Both are courtesies that some file systems do not offer. HDF5's readers can share the lock.
  flock(descriptor, LOCK_SH | LOCK_NB);
  struct stat old {};
  if (stat(target_.c_str(), &old) == 0) fchmod(descriptor, old.st_mode & 0777);
}

void Replacement::commit(const std::string& backup) {
  file().sync();
  check();
  if (!backup.empty() && access(target_.c_str(), F_OK) == 0) {
    // With a second link there is no moment at which the path names nothing.
    unlink(backup.c_str());
    if (link(target_.c_str(), backup.c_str()) != 0 &&
        rename(target_.c_str(), backup.c_str()) != 0) {
      fail(text("the old file cannot be kept as ", backup, ": ", std::strerror(errno)));
    }
  }
  if (rename(temporary_.c_str(), target_.c_str()) != 0) fail(std::strerror(errno));
  temporary_.clear();
  file_.reset();
  RawFile(open(target_.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)).sync();
}

}  // namespace pdre
