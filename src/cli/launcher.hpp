#pragma once

namespace pdre {

/// What the launcher, if any, has started. Make it before MPI starts.
class Launch {
 public:
  Launch();

  /// Throws InputError if MPI has not joined the tasks. They would all write the same files.
  void require_one_job(int ranks) const;

 private:
  const char* variable_ = nullptr;
  long tasks_ = 1;
};

}  // namespace pdre
