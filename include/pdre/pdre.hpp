#pragma once

#include "pdre/error.hpp"
#include "pdre/solve.hpp"
