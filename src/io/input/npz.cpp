// NumPy's .npz: a zip archive of .npy files, whose names are those of the variables.

#include <zip.h>

#include <algorithm>
#include <map>

#include "io/input/formats.hpp"
#include "io/input/npy.hpp"
#include "io/input/scipy_sparse.hpp"

namespace pdre::input {
namespace {

constexpr std::string_view kExtension = ".npy";

// By their names without the extension.
using Members = std::map<std::string, ByteRange>;

[[noreturn]] void refuse_archive(const std::string& cause) {
  refuse("the zip archive is truncated, damaged or of a kind that is not read (libzip: ", cause,
         ")");
}

ByteRange::Take open_member(const std::shared_ptr<zip_t>& archive, zip_uint64_t index) {
  zip_file_t* const opened = zip_fopen_index(archive.get(), index, 0);
  if (opened == nullptr) refuse_archive(zip_strerror(archive.get()));
  const std::shared_ptr<zip_file_t> file(opened, [archive](zip_file_t* f) { zip_fclose(f); });
  return [file](Index bytes) {
    std::string data(bytes, '\0');
    const zip_int64_t count = zip_fread(file.get(), data.data(), bytes);
    if (count < 0) refuse_archive(zip_file_strerror(file.get()));
    data.resize(count);
    return data;
  };
}

// libzip compares the checksum only at a member's end, and memory is taken before that.
const ByteRange& verified(const ByteRange& member) {
  const ByteRange::Take take = member.open();
  Index bytes = 0;
  while (const Index count = std::ssize(take(kBatch))) bytes += count;
  if (bytes != member.bytes) refuse_archive("an array does not have the size that is listed");
  return member;
}

NodePtr node_of(Members members);

// Slashes in the names make groups, as in HDF5.
class Folder : public Node {
 public:
  explicit Folder(Members members) : members_(std::move(members)) {}

  bool is_record() const override { return true; }

  std::vector<std::string> names() const override {
    std::vector<std::string> names;
    for (const auto& [path, member] : members_) names.push_back(path.substr(0, path.find('/')));
    std::sort(names.begin(), names.end());
    names.erase(std::unique(names.begin(), names.end()), names.end());
    return names;
  }

  NodePtr member(const std::string& name) const override {
    if (members_.contains(name))
      return matrix_node(dense_npy_matrix(read_npy_array(verified(members_.at(name)))));
    Members inner;
    for (const auto& [path, member] : members_) {
      if (path.starts_with(name + '/')) inner[path.substr(name.size() + 1)] = member;
    }
    return node_of(std::move(inner));
  }

 private:
  Members members_;
};

NodePtr node_of(Members members) {
  if (!members.contains("format") || !members.contains("shape") || !members.contains("data"))
    return std::make_shared<Folder>(std::move(members));
  return matrix_node(scipy_sparse_matrix([&](const std::string& name) {
    const auto found = members.find(name);
    if (found == members.end()) refuse("the sparse matrix lacks this array");
    return verified(found->second);
  }));
}

}  // namespace

bool is_zip(std::string_view start) {
  return start.starts_with("PK\3\4") || start.starts_with("PK\5\6");
}

NodePtr open_npz(const std::string& path) {
  int code = 0;
  // No checksum covers the names, so they are compared with their copies in front of the data.
  const std::shared_ptr<zip_t> archive(zip_open(path.c_str(), ZIP_RDONLY | ZIP_CHECKCONS, &code),
                                       zip_discard);
  if (!archive) {
    zip_error_t error;
    zip_error_init_with_code(&error, code);
    const std::unique_ptr<zip_error_t, void (*)(zip_error_t*)> owner(&error, zip_error_fini);
    refuse_archive(zip_error_strerror(&error));
  }
  Members members;
  zip_stat_t member;
  for (zip_uint64_t i = 0; zip_stat_index(archive.get(), i, 0, &member) == 0; ++i) {
    const std::string name = member.name;
    if (!name.ends_with(kExtension)) continue;
    members[name.substr(0, name.size() - kExtension.size())] = {
        Index(member.size), [archive, i] { return open_member(archive, i); }};
  }
  if (members.empty()) {
    refuse("the file is a zip archive without NumPy arrays, such as .xlsx; unpack it, or save as ",
           "MAT, HDF5, .npz or CSV");
  }
  return node_of(std::move(members));
}

}  // namespace pdre::input
