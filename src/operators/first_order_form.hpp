#pragma once

#include "linalg/operator.hpp"

namespace pdre {

/// Collective. A real part that no eigenvalue of the AIJ pair exceeds, if it is M q'' + D q' + K q
/// = 0 with a symmetric M and K, written as q' = v and M v' = −K q − D v in any order of the states
/// and any scale of the rows. Otherwise infinite. `e` may be null.
double abscissa_as_structure(Mat a, Mat e, const std::string& prefix);

}  // namespace pdre
