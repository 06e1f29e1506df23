#pragma once

#include <petscsys.h>

#include <functional>
#include <string>

namespace pdre {

/// Collective. For a result that would be lost, as to a quota that no trial has shown. If `write`
/// throws OutputError for `path`, it is tried in a new private folder for scratch files. The error
/// is thrown either way, and says where the result is.
void write_or_rescue(MPI_Comm comm, const std::string& path,
                     const std::function<void(const std::string&)>& write);

}  // namespace pdre
