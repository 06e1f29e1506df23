#pragma once

#include "pdre/error.hpp"
#include "pdre/lqr.hpp"
#include "pdre/solve.hpp"
