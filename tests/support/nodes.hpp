#pragma once

#include <mpi.h>

namespace pdre::test {

/// All ranks, in a communicator in which MPI finds this one on the node that is given.
class MadeUpNodes {
 public:
  explicit MadeUpNodes(int node);
  ~MadeUpNodes();
  MadeUpNodes(const MadeUpNodes&) = delete;
  MadeUpNodes& operator=(const MadeUpNodes&) = delete;

  MPI_Comm comm() const { return comm_; }
  /// How often MPI has been asked for the nodes.
  static int splits();

 private:
  MPI_Comm comm_ = MPI_COMM_NULL;
};

}  // namespace pdre::test
