#pragma once

#include "pdre/error.hpp"
#include "pdre/estimate.hpp"
#include "pdre/game.hpp"
#include "pdre/lqg.hpp"
#include "pdre/lqr.hpp"
#include "pdre/place.hpp"
#include "pdre/reduce.hpp"
#include "pdre/result.hpp"
#include "pdre/solve.hpp"
