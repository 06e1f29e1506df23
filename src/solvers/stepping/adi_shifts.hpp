#pragma once

#include <complex>

#include "linalg/ldlt.hpp"
#include "linalg/operator.hpp"

namespace pdre::stepping {

/// Collective. The shift σ, with a real part above s, for the next ADI step with 𝒜 − s on the
/// residual R, which is as `compress` gives it. `recent` are columns from the last steps.
///
/// The Ritz values on the leading columns of both are mirrored and moved to a coarse grid, so that
/// factorizations are reused. The one that cuts the projected residual most for its cost wins.
std::complex<double> next_adi_shift(Operator& pair, double s, const Ldlt& R, const Block& recent,
                                    bool allow_complex);

/// `recent` with the leading columns of a new solution in place of its oldest ones.
Block with_recent(const Block& recent, const Block& solution);

}  // namespace pdre::stepping
