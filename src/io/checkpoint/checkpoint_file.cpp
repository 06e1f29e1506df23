#include "io/checkpoint/checkpoint_file.hpp"

#include <algorithm>
#include <filesystem>
#include <stdexcept>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/archive/replacement.hpp"
#include "io/checkpoint/migration.hpp"
#include "io/checkpoint/seal.hpp"
#include "io/checkpoint/state_io.hpp"
#include "io/records.hpp"
#include "io/result_file.hpp"
#include "problem/option_table.hpp"
#include "problem/option_text.hpp"

namespace pdre {
namespace {

std::string type_name(const Options& options) {
  return std::ranges::find(option_table(), "type", &OptionEntry::name)->show(options);
}

// For a solve that starts afresh. Empty if the file holds nothing.
std::string backup_name(const std::string& path) {
  ArchiveReader existing(path, "checkpoint");
  if (existing.raw_file().size() == 0) return {};
  if (!has_seal(existing.raw_file())) {
    existing.refuse("exists and is not a pdre checkpoint. Remove it, or choose another name");
  }
  return final_target(path).string() + ".previous";
}

void add_fingerprint(Archive& archive, const Fingerprint& fingerprint) {
  for (const auto& [name, sketch] : fingerprint) {
    archive.matrix(text("/fingerprint/", name, "/values"), sketch.values);
    archive.matrix(text("/fingerprint/", name, "/slack"), sketch.slack);
  }
}

Fingerprint read_fingerprint(const ArchiveReader& reader) {
  Fingerprint fingerprint;
  for (const std::string& name : reader.members("/fingerprint")) {
    fingerprint[name] = {reader.matrix(text("/fingerprint/", name, "/values")),
                         reader.matrix(text("/fingerprint/", name, "/slack"))};
  }
  return fingerprint;
}

// How the file's problem differs from this one. Empty if it does not.
std::string mismatch(const ArchiveReader& reader, const ProblemData& problem,
                     const Fingerprint& own, const Fingerprint& saved) {
  const auto states = static_cast<std::int64_t>(reader.number("/", "states"));
  if (states != problem.layout().size()) {
    return text("it has ", states, " states and not ", problem.layout().size());
  }
  const std::string form = reader.words("/", "form");
  if (form != form_name(problem.form)) return text("it is in the ", form, " form");
  const auto matrix = first_difference(own, saved);
  return matrix ? text("its ", *matrix, " is different") : "";
}

// The products of a renumbered Operator, which are all that a fingerprint takes.
class InGivenOrder : public Operator {
 public:
  InGivenOrder(const Operator& pencil, const RowPermutation& order)
      : pencil_(pencil), order_(order) {}

  const Layout& layout() const override { return order_.from(); }
  Block apply_at(const Block& x) const override { return order_.back(pencil_.apply_at(order_(x))); }
  Block apply_et(const Block& x) const override { return order_.back(pencil_.apply_et(order_(x))); }
  bool assembled() const override { return pencil_.assembled(); }
  Block solve_et(const Block& /*b*/) override { throw std::logic_error(kNoSolves); }
  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& /*systems*/) override {
    throw std::logic_error(kNoSolves);
  }

 private:
  static constexpr const char* kNoSolves = "a fingerprint has asked for a solve";

  const Operator& pencil_;
  const RowPermutation& order_;
};

// While it lives, the solver's own blocks have their rows in the given order, though in its layout.
// There may be no room for a copy of them.
class SortedRows {
 public:
  SortedRows(const State& state, const RowPermutation& order)
      : state_(state), order_(order.to(), order.sources()) {
    for_each_panel(&RowPermutation::back_in_place);
  }
  ~SortedRows() { for_each_panel(&RowPermutation::in_place); }
  SortedRows(const SortedRows&) = delete;
  SortedRows& operator=(const SortedRows&) = delete;

 private:
  void for_each_panel(void (RowPermutation::*move)(View) const) const {
    for (const auto& [name, panels] : state_.blocks) {
      for (const View panel : panels) (order_.*move)(panel);
    }
  }

  const State& state_;
  RowPermutation order_;
};

}  // namespace

CheckpointFile::CheckpointFile(const ProblemData& problem, const Operator& pencil,
                               const Options& options, const RowPermutation* order)
    : problem_(problem),
      order_(order),
      in_given_order_(order != nullptr ? std::make_unique<InGivenOrder>(pencil, *order) : nullptr),
      pencil_(order != nullptr ? *in_given_order_ : pencil),
      options_(options) {
  const std::string& path = options.checkpoint;
  require_writable(problem.comm(), path);
  exists_ = from_root(problem.comm(), [&] {
    if (final_target(path) == "/dev/null") throw InputError("/dev/null cannot hold a checkpoint");
    return std::filesystem::exists(path);
  });
  if (exists_ && !options.resume) {
    backup_ = from_root(problem.comm(), [&] { return backup_name(path); });
  }
  fingerprint_ = fingerprint_of(problem, pencil_);
}

std::optional<Checkpoint> CheckpointFile::load() const {
  if (!exists_ || !options_.resume) return std::nullopt;
  std::optional<ArchiveReader> reader;
  on_root(problem_.comm(), [&] { reader.emplace(options_.checkpoint, "checkpoint"); });
  require_intact(problem_.comm(), reader);
  Fingerprint saved;
  const int version = from_root(problem_.comm(), [&] {
    reader->open();
    saved = read_fingerprint(*reader);
    return static_cast<int>(reader->number("/", "format_version"));
  });
  const Fingerprint own =
      fingerprint_in_version(fingerprint_, version, options_.type, problem_, pencil_, saved);
  on_root(problem_.comm(), [&] {
    const std::string difference = mismatch(*reader, problem_, own, saved);
    if (!difference.empty()) reader->refuse("is the checkpoint of another problem: " + difference);
    const std::string type = reader->words("/", "type");
    if (type != type_name(options_)) {
      reader->refuse(text("is the checkpoint of another solver: it needs -", options_.prefix,
                          "dre_type ", type));
    }
  });
  SavedState state = read_state(reader, problem_.layout());
  migrate_state(state, version, options_.type);
  for (auto& [name, pieces] : state.blocks) {
    for (Block& piece : pieces) {
      if (order_ != nullptr) piece = (*order_)(piece);
    }
  }
  return Checkpoint{std::move(state),
                    from_root(problem_.comm(), [&] { return read_history(*reader); })};
}

void CheckpointFile::save(const State& state, const std::vector<Progress>& history) {
  std::optional<SortedRows> sorted;
  if (order_ != nullptr) sorted.emplace(state, *order_);
  Archive archive(order_ != nullptr ? order_->to() : problem_.layout());
  archive.attribute("/", "format", kCheckpointFormat);
  archive.attribute("/", "format_version", kCheckpointFormatVersion);
  archive.attribute("/", "states", problem_.layout().size());
  archive.attribute("/", "form", form_name(problem_.form));
  archive.attribute("/", "type", type_name(options_));
  archive.attribute("/", "final_time", problem_.final_time);
  add_provenance(archive, problem_.comm(), option_text(options_));
  add_fingerprint(archive, fingerprint_);
  add_history(archive, history);
  add_state(archive, state);
  archive.write(options_.checkpoint,
                {.header_bytes = kSealBytes, .finish = write_seal, .backup = backup_});
  backup_.clear();
}

}  // namespace pdre
