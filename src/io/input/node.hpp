#pragma once

#include <map>
#include <optional>

#include "io/input/source.hpp"

namespace pdre::input {

class Node;
using NodePtr = std::shared_ptr<const Node>;

/// A file or something in it: a matrix, a record (a file of variables, a struct or a group), or an
/// array (of cells or structs). Each overrides the functions of its kind.
class Node {
 public:
  virtual ~Node() = default;

  virtual bool is_record() const { return false; }
  virtual std::vector<std::string> names() const { return {}; }
  /// For one of `names()`.
  virtual NodePtr member(const std::string& /*name*/) const { return nullptr; }
  /// The single numbers that are attached to a record and are no members of it, as in HDF5.
  virtual std::map<std::string, double> attributes() const { return {}; }

  /// The extent of an array.
  virtual std::optional<Shape> elements() const { return std::nullopt; }
  /// Counted from 0, column by column.
  virtual NodePtr element(Index /*index*/) const { return nullptr; }

  /// Null for a record or an array. Refuses anything else that is not a real matrix.
  virtual SourcePtr matrix() const { return nullptr; }
  /// The matrix read in the way that has this name, if its format leaves a choice.
  virtual NodePtr reading(std::string_view /*name*/) const { return nullptr; }
};

NodePtr matrix_node(SourcePtr source);

/// The member's name as the record spells it: the exact one, or else the only one that differs in
/// letter case alone. Empty if there is none.
std::string spelling_in(const Node& record, const std::string& name);

/// Follows a path such as `sys.A{2}`, `models(1,2).B` or `/group/A`.
NodePtr follow_path(NodePtr node, std::string_view path);

/// The name to take from a record when the user gave none: `role`, or that of its only member.
std::string default_name(const Node& record, const std::string& role);

/// Lists what the record holds instead of `name`.
[[noreturn]] void refuse_missing(const Node& record, std::string_view name,
                                 const std::string& advice = "");

/// The node's matrix, or a refusal that says what the node holds instead.
SourcePtr require_matrix(const Node& node);

}  // namespace pdre::input
