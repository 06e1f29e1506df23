// NumPy's .npz: a zip archive of .npy files, whose names are those of the variables.

#include <algorithm>
#include <map>

#include "io/input/formats.hpp"
#include "io/input/npy.hpp"
#include "io/input/scipy_sparse.hpp"
#include "io/input/zip_archive.hpp"

namespace pdre::input {
namespace {

constexpr std::string_view kExtension = ".npy";

// By their names without the extension.
using Members = std::map<std::string, ZipMember>;

NodePtr node_of(const ByteRange& archive, Members members);

// Slashes in the names make groups, as in HDF5.
class Folder : public Node {
 public:
  Folder(ByteRange archive, Members members)
      : archive_(std::move(archive)), members_(std::move(members)) {}

  bool is_record() const override { return true; }

  std::vector<std::string> names() const override {
    std::vector<std::string> names;
    for (const auto& [path, member] : members_) names.push_back(path.substr(0, path.find('/')));
    std::sort(names.begin(), names.end());
    names.erase(std::unique(names.begin(), names.end()), names.end());
    return names;
  }

  NodePtr member(const std::string& name) const override {
    if (const auto found = members_.find(name); found != members_.end()) {
      return matrix_node(
          dense_npy_matrix(read_npy_array(checked_zip_member(archive_, found->second))));
    }
    Members inner;
    for (const auto& [path, member] : members_) {
      if (path.starts_with(name + '/')) inner[path.substr(name.size() + 1)] = member;
    }
    return node_of(archive_, std::move(inner));
  }

 private:
  ByteRange archive_;
  Members members_;
};

NodePtr node_of(const ByteRange& archive, Members members) {
  if (!members.contains("format") || !members.contains("shape") || !members.contains("data"))
    return std::make_shared<Folder>(archive, std::move(members));
  return matrix_node(scipy_sparse_matrix([&](const std::string& name) {
    const auto found = members.find(name);
    if (found == members.end()) refuse("the sparse matrix lacks this array");
    return checked_zip_member(archive, found->second);
  }));
}

}  // namespace

bool is_zip(std::string_view start) {
  return start.starts_with("PK\3\4") || start.starts_with("PK\5\6");
}

NodePtr open_npz(const std::string& path) {
  const ByteRange archive = ByteRange::whole(path);
  Members members;
  for (const ZipMember& member : list_zip(archive)) {
    // As in NumPy, an appended array replaces an earlier one of its name.
    if (member.name.ends_with(kExtension))
      members[member.name.substr(0, member.name.size() - kExtension.size())] = member;
  }
  if (members.empty()) {
    refuse("the file is a zip archive without NumPy arrays, such as .xlsx; unpack it, or save as ",
           "MAT, HDF5, .npz or CSV");
  }
  return node_of(archive, std::move(members));
}

}  // namespace pdre::input
