#include "support/nodes.hpp"

#include <optional>

namespace {

std::optional<int> own_node;
int split_count = 0;

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): it takes the place of MPI's.
extern "C" int MPI_Comm_split_type(MPI_Comm comm, int split_type, int key, MPI_Info info,
                                   MPI_Comm* newcomm) {
  ++split_count;
  return own_node ? PMPI_Comm_split(comm, *own_node, key, newcomm)
                  : PMPI_Comm_split_type(comm, split_type, key, info, newcomm);
}

namespace pdre::test {

MadeUpNodes::MadeUpNodes(int node) {
  own_node = node;
  split_count = 0;
  MPI_Comm_dup(MPI_COMM_WORLD, &comm_);
}

MadeUpNodes::~MadeUpNodes() {
  own_node.reset();
  MPI_Comm_free(&comm_);
}

int MadeUpNodes::splits() { return split_count; }

}  // namespace pdre::test
