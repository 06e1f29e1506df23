#include "io/checkpoint/fingerprint.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {
namespace {

// Rows are summed in this many stretches, each of which sets its own scale.
constexpr std::int64_t kStretches = 128;
constexpr int kProbes = 4;
// Marks a second, finer sketch that only assembled matrices have.
constexpr std::string_view kByRows = "_by_rows";
constexpr const char* kHorizon = "horizon";

// The slack of a stretch, as fractions of its own norm and of the whole block's.
struct Tolerance {
  double own;
  double whole;
};
constexpr Tolerance kAssembled{1e-12, 0};
constexpr Tolerance kComputed{1e-11, 1e-14};
constexpr Tolerance kFactored{1e-10, 1e-11};

// A matrix-free model may hide solves, whose errors grow with the condition number: n² at worst
// for a second-order differential operator.
Tolerance matrix_free_tolerance(PetscInt n) {
  const double level = std::clamp(kEpsilon * n * n, 1e-9, 1e-4);
  return {level, level / kStretches};
}

// Between 1/2 and 1 in magnitude, with either sign, and a function of the position alone. This is
// not random_block, which is free to change while checkpoints must stay valid.
double weight(std::uint64_t row, std::uint64_t stream) {
  std::uint64_t x = (row + 1) * 0x9e3779b97f4a7c15ULL + stream;
  for (int round = 0; round < 3; ++round) x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93ULL;
  const double unit = static_cast<double>(x >> 11) * 0x1p-53;
  return unit < 0.5 ? unit - 1 : unit;
}

// Weighted sums over stretches of each column. With `columns_alike` they share one scale, since a
// single probe may happen to give next to nothing.
Digest sketch_of(const Block& x, Tolerance tolerance, bool columns_alike) {
  const std::int64_t n = x.layout.size(), count = std::min(n, kStretches);
  std::vector<double> norms = column_norms(x);
  if (columns_alike) std::ranges::fill(norms, std::ranges::max(norms));
  Digest sketch{Matrix(static_cast<int>(count), x.cols()),
                Matrix(static_cast<int>(count), x.cols())};
  Matrix squares = sketch.slack;
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.local.rows() && norms[j] > 0; ++i) {
      const std::int64_t row = x.layout.first_row() + i;
      const auto stretch = static_cast<int>(row * count / n);
      sketch.values(stretch, j) += weight(row, 0) * x.local(i, j);
      squares(stretch, columns_alike ? 0 : j) += std::pow(x.local(i, j) / norms[j], 2);
    }
  }
  sum_over_ranks(x.comm(), sketch.values);
  sum_over_ranks(x.comm(), squares);
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < count; ++i) {
      const double share = std::sqrt(squares(i, columns_alike ? 0 : j));
      sketch.slack(i, j) = norms[j] * (tolerance.own * share + tolerance.whole);
    }
  }
  return sketch;
}

// Each row as its direction and the logarithm of its length, so that small rows count like large.
Block equilibrated(const Block& x) {
  Block result(x.layout, x.cols() + 1);
  for (int i = 0; i < x.local.rows(); ++i) {
    double length = 0;
    for (int j = 0; j < x.cols(); ++j) length += std::abs(x.local(i, j));
    if (length == 0) continue;
    for (int j = 0; j < x.cols(); ++j) result.local(i, j) = x.local(i, j) / length;
    result.local(i, x.cols()) = std::log(length);
  }
  return result;
}

Digest sketch_of(const Matrix& a) {
  Digest sketch{a, a};
  for (std::size_t i = 0; i < a.size(); ++i) {
    sketch.slack.data()[i] = kAssembled.own * std::abs(a.data()[i]);
  }
  // An entry that has cancelled is measured against its neighbours on the diagonal.
  for (int j = 0; j < a.cols() && a.rows() == a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) {
      sketch.slack(i, j) +=
          kComputed.whole * std::sqrt(std::abs(a(i, i))) * std::sqrt(std::abs(a(j, j)));
    }
  }
  return sketch;
}

// The coefficients count by their integrals against a few waves, which a change of any row moves.
void add_terms(Fingerprint& parts, const ProblemData& problem, const Block& probes) {
  const ModelTerms& terms = problem.terms;
  const auto add = [&](const std::string& letter, const Block& images, const Piecewise& given) {
    if (given.width == 0) return;
    parts[letter + " terms"] = sketch_of(images, kComputed, false);
    const Piecewise used = given.on_horizon(problem.final_time, false);
    Matrix waves(used.nodes().cols, kProbes);
    for (int i = 0; i < waves.rows(); ++i) {
      const int piece = i / (used.degree + 1);
      const double share = (used.ends[piece + 1] - used.ends[piece]) / problem.final_time;
      for (int j = 0; j < kProbes; ++j)
        waves(i, j) = share * std::cos(1 + 7.3 * j * used.time_of(i) / problem.final_time);
    }
    Digest& digest =
        parts[letter + " coefficients"] = {used.nodes() * waves, Matrix(used.width, kProbes)};
    std::fill_n(digest.slack.data(), digest.slack.size(), kComputed.own);
  };
  if (terms.any()) parts[kHorizon] = sketch_of(Matrix{{problem.final_time}});
  Block images(problem.layout(), 0);
  for (const auto& term : terms.A) images = beside(images, product(term->transposed, probes));
  const bool dual = problem.form == Form::filter;
  add("A", images, terms.of_A);
  add(dual ? "C" : "B", terms.B, terms.of_B);
  add(dual ? "B" : "C", terms.Ct, terms.of_C);
}

bool agree(const Digest& a, const Digest& b) {
  if (a.values.rows() != b.values.rows() || a.values.cols() != b.values.cols()) return false;
  for (std::size_t i = 0; i < a.values.size(); ++i) {
    const double slack = std::max(a.slack.data()[i], b.slack.data()[i]);
    if (!(std::abs(a.values.data()[i] - b.values.data()[i]) <= slack)) return false;
  }
  return true;
}

}  // namespace

Block fingerprint_probes(const Layout& layout) {
  Block probes(layout, kProbes);
  for (int j = 0; j < kProbes; ++j) {
    for (int i = 0; i < layout.local_rows(); ++i) {
      probes.local(i, j) = weight(layout.first_row() + i, j + 1);
    }
  }
  return probes;
}

Fingerprint pencil_fingerprint(const Operator& pencil, const Block& probes) {
  const bool assembled = pencil.assembled();
  Fingerprint parts;
  for (const std::string name : {"A", "E"}) {
    const Block y = name == "E" ? pencil.apply_et(probes) : pencil.apply_at(probes);
    parts[name] =
        sketch_of(y, assembled ? kAssembled : matrix_free_tolerance(y.layout.size()), true);
    if (assembled) parts[name + kByRows.data()] = sketch_of(equilibrated(y), kAssembled, true);
  }
  return parts;
}

Fingerprint fingerprint_of(const ProblemData& problem, const Operator& pencil) {
  const bool assembled = pencil.assembled(), dual = problem.form == Form::filter;
  const Block probes = fingerprint_probes(problem.layout());
  const Tolerance matrix_free = matrix_free_tolerance(problem.layout().size());
  Fingerprint parts = pencil_fingerprint(pencil, probes);
  parts[dual ? "C" : "B"] = sketch_of(problem.B, assembled ? kComputed : matrix_free, false);
  parts[dual ? "B" : "C"] = sketch_of(problem.Ct, assembled ? kComputed : matrix_free, false);
  const Block x0 = problem.Z0.cols() > 0 ? problem.Z0 * dot(problem.Z0, probes)
                                         : Block(problem.layout(), kProbes);
  parts["X0"] = sketch_of(x0, assembled ? kFactored : matrix_free, true);

  if (const auto& g = problem.source.G) {
    const Block forces = map_columns(probes, [&](Vec in, Vec out) {
      Handle<Vec> multipliers;
      check(MatCreateVecs(*g, multipliers.out(), nullptr));
      check(MatMultTranspose(*g, in, multipliers));
      check(MatMult(*g, multipliers, out));
    });
    parts["G"] = sketch_of(forces, kComputed, true);
  }
  for (const auto& [name, weight] : {std::pair{"state weight", problem.whole_state.running},
                                     std::pair{"terminal weight", problem.whole_state.terminal}}) {
    if (weight) parts[name] = sketch_of(product(*weight, probes), kAssembled, true);
  }

  if (problem.axis.period > 0) {
    parts[problem.axis.discrete ? "discrete time" : "sample time"] =
        sketch_of(Matrix{{problem.axis.period}});
  }
  add_terms(parts, problem, probes);
  if (problem.gamma > 0) {
    parts["gamma"] = sketch_of(Matrix{{1 / problem.gamma}});
    parts["Bw"] = sketch_of(problem.Bw, assembled ? kComputed : matrix_free, false);
  }

  parts["Q"] = sketch_of(problem.weights.Q);
  parts["R"] = sketch_of(problem.weights.R);
  parts["N"] = sketch_of(problem.weights.N);
  parts["D"] = sketch_of(problem.weights.D);
  return parts;
}

std::optional<std::string> first_difference(const Fingerprint& a, const Fingerprint& b) {
  // It changes A too, which holds the mean of its terms.
  if (a.contains(kHorizon) && b.contains(kHorizon) && !agree(a.at(kHorizon), b.at(kHorizon)))
    return kHorizon;
  for (const auto& [name, sketch] : a) {
    const auto other = b.find(name);
    if (other == b.end() ? !name.ends_with(kByRows) : !agree(sketch, other->second)) {
      return name.substr(0, name.find('_'));
    }
  }
  for (const auto& [name, sketch] : b) {
    if (!a.contains(name) && !name.ends_with(kByRows)) return name;
  }
  return std::nullopt;
}

}  // namespace pdre
