#include "krylov/mode_search.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/graded_schur.hpp"
#include "dense/modes.hpp"
#include "dense/random.hpp"
#include "krylov/arnoldi.hpp"
#include "linalg/column.hpp"

namespace pdre {
namespace {

// The part of the numerical range to be searched.
struct Region {
  const ModeSearch& search;
  const NumericalRange& range;
  double fastest_rate, proven_abscissa;

  // The power method underestimates by less than this factor.
  double radius() const { return 2 * fastest_rate; }
  double width() const { return std::min({range.abscissa(), proven_abscissa, radius()}); }
  double height(double line) const { return std::min(range.highest_frequency(line), radius()); }
};

// The probes' responses along the line that are larger than that of one undamped mode, in its
// units: the real and the imaginary part of each, side by side.
struct Peaks {
  std::vector<double> frequencies = {};
  Matrix responses = {};
};

struct Verdict {
  Matrix modes;  // In the coordinates of the probes' basis.
  double line = 0;
  bool complete = false;
  Peaks peaks = {};
  std::vector<double> growths = {};  // Of all Ritz values.
};

Verdict examine(const Arnoldi& probing, const Matrix& probes, const Region& region, double pole) {
  const PhaseTimer timer(Phase::reduced);
  const ModeSearch& search = region.search;
  const TimeAxis& axis = region.range.axis;
  const int k = probing.size();
  const SmallOperator small =
      probing.projected(k, axis.discrete ? Resolution{kInfinity} : Resolution());
  const double typical = std::min(norm(small.h), 100 * small.defect.scale());
  const double rounding = 100 * kEpsilon * std::min(region.fastest_rate, 100 * typical);
  Schur schur = real_schur(small.h);
  // Rounding scatters a defective eigenvalue on the axis to both sides, by up to its fifth root.
  double scatter = 0;
  for (const auto value : schur.values) {
    const double growth = axis.exponent(value).real();
    if (search.line == 0 && growth < 1e-3 * typical) scatter = std::max(scatter, growth);
  }
  double bound = search.line - rounding - 3 * scatter;
  // Modes this near the origin, such as those of a rigid body, would pull the line up to the axis.
  constexpr double kNearOrigin = 1e-4;
  for (const auto value : schur.values) {
    if (search.line == 0 && !axis.discrete && std::abs(value) < kNearOrigin * pole)
      bound = std::min(bound, 1.5 * value.real());
  }
  const int found = move_to_front(schur, bound, axis, small.graded_about);
  const int rest = k - found;
  const Matrix defect = small.defect.rows * schur.q;
  const Modes others(Schur{identity(rest),
                           copy(part(schur.t, found, found, rest, rest)),
                           {schur.values.begin() + found, schur.values.end()}});

  Verdict verdict{small.from_frame(columns(schur.q, 0, found)), search.line};
  for (const auto value : schur.values) verdict.growths.push_back(axis.exponent(value).real());
  if (search.line == 0) {
    // Halfway to the slowest stable mode, which bounds how long a faint one can last.
    // A smaller circle would meet the pseudospectrum of a delay, and gain nothing.
    verdict.line = axis.discrete ? -0.01 : -region.fastest_rate;
    for (const auto value : others.values())
      verdict.line = std::max(verdict.line, axis.exponent(value).real() / 2);
  }
  std::vector<Modes::Complex> points;
  const std::vector<double> frequencies =
      others.telling_frequencies(region.height(verdict.line), axis);
  points.reserve(frequencies.size());
  for (const double frequency : frequencies)
    points.push_back(axis.eigenvalue({verdict.line, frequency}));
  // Unlike a stretch of a line, a circle encloses all that is not searched.
  for (int i = 0; i < 20 && !axis.discrete && std::ldexp(region.width(), -i) > verdict.line; ++i) {
    points.emplace_back(std::ldexp(region.width(), -i));
  }
  const Matrix starts = tr(columns(schur.q, found, rest)) * small.to_frame(probes);
  const Matrix residuals = others.residuals(
      points, small.defect.with(copy(columns(defect, found, rest))), starts, Modes::Fit::galerkin);
  const double scale =
      std::max({norm(part(schur.t, 0, 0, found, found)), std::abs(search.line), 0.1 * pole});
  double weight = 0;
  for (int i = 0; i < found; ++i) weight = std::max(weight, small.defect.weight(schur.values[i]));
  verdict.complete =
      norm1(tr(residuals)) <= kLargestProbeResidual * probes.cols() &&
      weight * norm(columns(defect, 0, found)) <= 1e-2 * search.rtol * scale + rounding;
  if (!verdict.complete) return verdict;
  const double undamped = std::isinf(search.horizon) ? -1 / verdict.line : search.horizon;
  points.resize(frequencies.size());
  const Matrix responses = others.responses(points, (1 / undamped) * View(columns(starts, 0, 1)));
  Matrix large(rest, 0);
  for (int i = 0; i < std::ssize(frequencies); ++i) {
    if (norm(columns(responses, 2 * i, 2)) <= 1) continue;
    verdict.peaks.frequencies.push_back(frequencies[i]);
    large = beside(large, columns(responses, 2 * i, 2));
  }
  verdict.peaks.responses = small.from_frame(columns(schur.q, found, rest) * large);
  return verdict;
}

// Poles far beyond the region do nothing for it.
std::vector<double> poles_for(const KrylovSpace& space, const Region& region) {
  std::vector<double> poles = space.poles().state().poles;
  std::ranges::sort(poles);
  poles.erase(std::unique(poles.begin(), poles.end()), poles.end());
  if (region.range.axis.discrete) return poles;
  const double reach = 10 * std::max(region.width(), region.height(region.search.line));
  if (space.poles().state().basis == Basis::extended) poles.push_back(kInfinity);
  while (poles.size() > 1 && std::min(poles.back(), region.fastest_rate) > reach) poles.pop_back();
  return poles;
}

// A pole may lie at a mode that only the probes see. Beside a chain of integrators its solves would
// then hold nothing else, and the basis would seem invariant.
void expand(Arnoldi& probing, std::vector<double>& poles, const TimeAxis& axis, double rtol) {
  const std::size_t most_moves = PoleRule::kMostMoves * poles.size();
  for (std::size_t attempt = 0;; ++attempt) {
    try {
      probing.expand(poles, rtol, most_amplification(axis));
      return;
    } catch (const SingularPole& singular) {
      if (attempt == most_moves) throw;
      const double typical = axis.discrete ? 0.1 : typical_rate(probing.pencil(), probing.basis());
      double rate = std::max(7 * axis.rate(singular.pole), 1e-2 * typical);
      while (std::ranges::count(poles, axis.pole(rate)) > 0) rate *= 7;
      std::ranges::replace(poles, singular.pole, axis.pole(rate));
    }
  }
}

Block random_probes(const KrylovSpace& space, int count, bool everywhere) {
  const InnerProduct& inner = space.pencil().inner_product();
  Block probes = inner.probes(space.pencil().layout(), count, 40 + count);
  if (everywhere) return probes;
  const Block reached = space.basis().columns() * pseudo_random(space.basis().size(), 1, 4);
  probes =
      with_rows_scaled(std::move(probes), entrywise(reached, [](double v) { return v != 0; }), 1);
  return inner.restriction ? inner.restriction(probes) : probes;
}

// The directions of the orthonormal `modes` that the basis lacks.
Block new_directions(const OrthonormalBasis& basis, const Block& modes, double least) {
  const Matrix inside = basis.coordinates(modes);
  return modes * from_root(modes.comm(), [&] {
           const SymmetricEigen outside =
               symmetric_eigen(identity(modes.cols()) - outer(tr(inside)));
           const auto is_new = [&](double square) { return square > least * least; };
           return copy(columns(outside.vectors, 0,
                               static_cast<int>(std::ranges::count_if(outside.values, is_new))));
         });
}

// What stays within the basis shows in its own solution. A few peaks at a time, to save memory.
Matrix amplifications(const OrthonormalBasis& basis, const OrthonormalBasis& probing, Peaks peaks) {
  constexpr int kWidth = 16;
  const MPI_Comm comm = basis.columns().layout().comm();
  broadcast(comm, peaks.frequencies);
  broadcast(comm, peaks.responses);
  Matrix result(static_cast<int>(peaks.frequencies.size()), 2);
  for (int first = 0; first < peaks.responses.cols(); first += kWidth) {
    Block x = probing.columns() *
              columns(peaks.responses, first, std::min(kWidth, peaks.responses.cols() - first));
    basis.columns().add_product(x, -1, agreed(comm, basis.coordinates(x)));
    const Matrix squares = dot(x, basis.metric() ? basis.metric()(x) : x);
    for (int j = 0; j < x.cols(); j += 2) {
      const int peak = (first + j) / 2;
      result(peak, 0) = peaks.frequencies[peak];
      result(peak, 1) = std::sqrt(std::abs(squares(j, j) + squares(j + 1, j + 1)));
    }
  }
  return result;
}

}  // namespace

// A probe reveals one mode of a multiple eigenvalue, so the search is repeated with more of them
// until it finds no further mode.
ModesFound add_growing_modes(KrylovSpace& space, const NumericalRange& range,
                             const ModeSearch& search) {
  Operator& pencil = search.pencil != nullptr ? *search.pencil : space.pencil();
  const Region region{search, range, space.poles().state().fastest_rate,
                      range.axis.discrete ? kInfinity : pencil.proven_abscissa()};
  if (region.proven_abscissa < search.line)
    return {.line = search.line == 0 ? region.proven_abscissa / 2 : search.line};
  std::vector<double> poles = poles_for(space, region);
  const MPI_Comm comm = pencil.layout().comm();
  ModesFound found{.line = search.line};
  for (int count = 1, known = 0; !space.whole(); count *= 2) {
    const int most_columns = space.room_beside();
    const Block probes = random_probes(space, count, std::isinf(search.horizon));
    Arnoldi probing(pencil, probes);
    const Matrix start = probing.basis().coordinates(probes);
    Verdict verdict;
    while (!verdict.complete && probing.width() > 0 && probing.size() < most_columns) {
      // An examination costs the cube of the size.
      constexpr int kCheap = 200;
      const double next = std::min<double>(
          (probing.size() < kCheap ? 1.15 : 1.5) * probing.size() + 1, most_columns);
      while (probing.width() > 0 && probing.size() < next)
        expand(probing, poles, range.axis, 1e-2 * std::min(search.rtol, 1e-6));
      on_root(comm, [&] {
        verdict = examine(probing, resized(start, probing.size(), count), region,
                          poles.front() < kInfinity ? poles.front() : 0);
      });
      broadcast(comm, verdict.complete);
    }
    found.complete = verdict.complete || probing.basis().size() == 0;
    if (!verdict.complete) break;
    const bool further = from_root(comm, [&] {
      return std::ranges::count_if(verdict.growths,
                                   [&](double growth) { return growth > found.line; }) > known;
    });
    found.line = agreed(comm, verdict.line);
    Block modes = probing.basis().columns() * agreed(comm, verdict.modes);
    // Another operator may have another inner product.
    if (search.pencil != nullptr)
      modes = OrthonormalBasis(modes.layout, space.basis().metric()).extend(modes);
    const int added = modes.cols() > 0
                          ? space.add(new_directions(space.basis(), modes, search.least_new_part))
                          : 0;
    found.added += added;
    if (added == 0 || (count > 1 && !further)) {
      if (search.pencil == nullptr)
        found.amplifications =
            amplifications(space.basis(), probing.basis(), std::move(verdict.peaks));
      break;
    }
    known = modes.cols();
  }
  return found;
}

}  // namespace pdre
