#pragma once

// M q'' + D q' + K q = B u as a first-order system for x = [q; q']. The functions are collective.

#include "linalg/operator.hpp"

namespace pdre {

/// E = diag(I, M) and A = [0 I; −K −D], for stored matrices. `damping` may be null.
PencilSource first_order_source(Mat M, Mat damping, Mat K);

/// The source with another A. The K and the damping of a second-order model follow it.
PencilSource with_a(PencilSource source, Handle<Mat> a);

/// [first; second] in the layout of the state. A block without columns stands for zeros.
Block stacked(const Block& first, const Block& second, const Layout& layout);

/// Inputs on the state of a model of either order. Null gives none. Throws InputError.
Block checked_inputs(const char* name, Mat b, const PencilSource& source);
/// The same for the transpose of Cz, which has the columns of q or of the whole state.
Block checked_performance_outputs(Mat cz, const PencilSource& source);

}  // namespace pdre
