#pragma once

#include <stdexcept>

namespace pdre {

/// Thrown by every rank of the communicator with the same message, so a program can carry on.
/// Any other exception may have been thrown by one rank alone and calls for MPI_Abort.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The data, an option or a file cannot be used.
class InputError : public Error {
 public:
  using Error::Error;
};

/// The computation failed, for example in a linear solve.
class SolveError : public Error {
 public:
  using Error::Error;
};

/// A file could not be written. What stood under its name before is unchanged.
class OutputError : public Error {
 public:
  using Error::Error;
};

}  // namespace pdre
