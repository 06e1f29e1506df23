#include "io/input/node.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "io/input/numbers.hpp"

namespace pdre::input {
namespace {

class MatrixNode : public Node {
 public:
  explicit MatrixNode(SourcePtr source) : source_(std::move(source)) {}
  SourcePtr matrix() const override { return source_; }

 private:
  SourcePtr source_;
};

std::string contents_of(const Node& record) {
  constexpr std::size_t kMostListed = 40;
  const std::vector<std::string> names = record.names();
  if (names.empty()) return "nothing";
  std::string list = printable(names.front());
  for (std::size_t i = 1; i < std::min(names.size(), kMostListed); ++i) {
    list += ", " + printable(names[i]);
  }
  return names.size() > kMostListed ? text(list, " and ", names.size() - kMostListed, " more")
                                    : list;
}

[[noreturn]] void refuse_array(const Shape& extent) {
  refuse("this is a ", extent.rows, "x", extent.cols,
         " array of cells or structs; choose one, as in NAME{1} or NAME(1).A");
}

// Takes `{i}`, `(i)`, `{i,j}` or `(i,j)` off the path.
NodePtr take_element(const NodePtr& node, std::string_view& path) {
  const std::size_t close = path.find(path.front() == '{' ? '}' : ')');
  if (close == std::string_view::npos) refuse("the bracket in '", path, "' is not closed");
  const std::string_view subscript = path.substr(0, close + 1), inside = path.substr(1, close - 1);
  path.remove_prefix(close + 1);

  const std::size_t comma = inside.find(',');
  const bool linear = comma == std::string_view::npos;
  const Index i = parse_index(trimmed(inside.substr(0, comma)));
  const Index j = linear ? 1 : parse_index(trimmed(inside.substr(comma + 1)));
  const std::optional<Shape> extent = node->elements();
  if (!extent && node->is_record() && i == 1 && j == 1) return node;
  if (!extent) refuse(subscript, " is applied to something that is not a cell or struct array");
  if (i < 1 || i > (linear ? extent->entries : extent->rows) || j < 1 || j > extent->cols) {
    refuse(subscript, " is out of range for a ", extent->rows, "x", extent->cols,
           " array; indices start at 1");
  }
  return node->element(i - 1 + (j - 1) * extent->rows);
}

// Takes a name off the path. An HDF5 name may itself hold dots and brackets, so longer ones go
// first.
NodePtr take_member(const Node& node, std::string_view& path) {
  const std::string_view segment = path.substr(0, path.find('/'));
  const std::string_view shortest = segment.substr(0, segment.find_first_of(".{("));
  if (const auto extent = node.elements()) refuse_array(*extent);
  if (!node.is_record()) {
    require_matrix(node);
    if (NodePtr chosen = node.reading(std::exchange(path, {}))) return chosen;
    refuse("there is no '", shortest, "' here, only a single matrix");
  }
  for (std::size_t end = segment.size(); end != 0 && end != std::string_view::npos;
       end = segment.find_last_of(".{(", end - 1)) {
    const std::string name = spelling_in(node, std::string(segment.substr(0, end)));
    if (name.empty()) continue;
    path.remove_prefix(end);
    return node.member(name);
  }
  refuse_missing(node, shortest);
}

}  // namespace

NodePtr matrix_node(SourcePtr source) { return std::make_shared<MatrixNode>(std::move(source)); }

std::string spelling_in(const Node& record, const std::string& name) {
  std::vector<std::string> names = record.names();
  if (std::find(names.begin(), names.end(), name) != names.end()) return name;
  std::erase_if(names, [&](const std::string& n) { return lower_case(n) != lower_case(name); });
  if (names.size() > 1) {
    refuse("'", name, "' could mean '", names[0], "' or '", names[1], "'; give the exact name");
  }
  return names.empty() ? "" : names.front();
}

NodePtr follow_path(NodePtr node, std::string_view path) {
  while (!path.empty()) {
    if (path.front() == '.' || path.front() == '/') {
      path.remove_prefix(1);
    } else if (path.front() == '{' || path.front() == '(') {
      node = take_element(node, path);
    } else {
      node = take_member(*node, path);
    }
  }
  return node;
}

std::string default_name(const Node& record, const std::string& role) {
  if (std::string name = spelling_in(record, role); !name.empty()) return name;
  // A lone R is no stand-in for Q.
  constexpr std::array kRoles{"a", "b", "c", "d", "e", "n", "q", "r", "x0", "z0"};
  const std::vector<std::string> names = record.names();
  if (names.size() == 1 && std::count(kRoles.begin(), kRoles.end(), lower_case(names[0])) == 0) {
    return names.front();
  }
  refuse_missing(record, role, ". Choose one with FILE:NAME");
}

void refuse_missing(const Node& record, std::string_view name, const std::string& advice) {
  refuse("there is no variable '", name, "'; present: ", contents_of(record), advice);
}

SourcePtr require_matrix(const Node& node) {
  if (SourcePtr source = node.matrix()) return source;
  if (const auto extent = node.elements()) refuse_array(*extent);
  refuse("this is a struct or group, not a matrix; add one of its members, as in NAME.A; present: ",
         contents_of(node));
}

}  // namespace pdre::input
