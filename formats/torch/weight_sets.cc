#include "formats/torch/weight_sets.h"

#include <algorithm>
#include <array>
#include <optional>
#include <set>
#include <tuple>

#include "base/error.h"
#include "base/text.h"
#include "formats/torch/plain_names.h"
#include "graph/architectures.h"
#include "graph/graph.h"

namespace ttq {
namespace {

// In the order in which they are preferred. The last is the top of the file.
constexpr auto kUsualPrefixes =
    std::to_array<std::string_view>({"state_dict.", "model_state_dict.", "model.", "net.", ""});
constexpr auto kWordsForAverages = std::to_array<std::string_view>({"ema", "swa", "averag", "avg", "shadow"});
// Batch norm's counter, and what the profiler thop leaves in every module.
constexpr auto kCounters = std::to_array<std::string_view>({"num_batches_tracked", "total_ops", "total_params"});
constexpr size_t kMostSetsNamed = 12;

std::string_view FirstPart(std::string_view name) { return name.substr(0, name.find('.')); }
std::string_view LastPart(std::string_view name) { return name.substr(name.rfind('.') + 1); }
bool IsCounter(std::string_view name) { return std::ranges::count(kCounters, LastPart(name)) > 0; }

// "layer#" for layer1 and layer4 alike.
std::string Family(std::string_view module) {
  const size_t stem = module.find_last_not_of("0123456789") + 1;
  return std::string(module.substr(0, stem)) + (stem < module.size() ? "#" : "");
}

// "a." for "a.b.".
std::string Parent(const std::string& prefix) {
  return prefix.size() < 2 ? "" : prefix.substr(0, prefix.rfind('.', prefix.size() - 2) + 1);
}

// The names of a built-in network's tensors.
struct NetworkNames {
  explicit NetworkNames(const std::string& arch) {
    const int64_t size = UsualImageSize(arch);
    const v1::Graph graph = BuildArchitecture(arch, MakeShape(3, size, size), 2);
    const int last_node = LastLayer(graph);
    last = graph.nodes(last_node).name();
    for (const TensorSpec& spec : ListTensors(graph)) {
      families.insert(Family(FirstPart(spec.name)));
      longest = std::max(longest, spec.name.size());
      if (spec.node != last_node) body.insert(spec.name);
      if (spec.name == last + ".weight") last_inputs = spec.shape[1];
    }
  }

  bool Has(const std::string& name) const {
    return body.contains(name) || name == last + ".weight" || name == last + ".bias";
  }

  // All but the last layer's, which may start fresh.
  std::set<std::string, std::less<>> body;
  std::set<std::string> families;
  size_t longest = 0;
  std::string last;
  int64_t last_inputs = 0;
};

struct WeightSet {
  std::string prefix;
  // How many of the body's tensors it has.
  size_t found = 0;

  std::string Name() const {
    return prefix.empty() ? "top" : prefix.substr(0, prefix.size() - (prefix.ends_with('.') ? 1 : 0));
  }

  // Lightning puts "model." in front of the names within its state_dict.
  size_t Usualness() const {
    std::string_view rest = prefix;
    while (rest.ends_with(".model.")) rest.remove_suffix(std::string_view("model.").size());
    return std::ranges::find(kUsualPrefixes, rest) - kUsualPrefixes.begin();
  }

  bool IsAverage() const {
    const std::string name = Lower(prefix);
    return std::ranges::any_of(kWordsForAverages,
                               [&](std::string_view word) { return name.find(word) != std::string::npos; });
  }
};

class Taker {
 public:
  Taker(const std::vector<SavedTensor>& tensors, WantedWeights wanted, std::string source)
      : wanted_(std::move(wanted)), source_(std::move(source)), network_(wanted_.arch) {
    FindSets(tensors);
    for (const SavedTensor& tensor : tensors) {
      if (!tensors_.emplace(tensor.name, tensor).second) repeated_.insert(tensor.name);
    }
  }

  bool HasSets() const { return !sets_.empty(); }

  TakenWeights Take() {
    const WeightSet set = Choose();
    std::set<std::string> holders;
    for (const std::string& name : NamesUnder(set.prefix)) {
      const bool is_own = network_.Has(name);
      if (is_own) holders.insert(tensors_.at(set.prefix + name).holder);
      if (is_own) taken_.tensors[name] = Extract(set.prefix + name);
    }
    if (!taken_.tensors.contains(network_.last + ".weight")) AdoptLastLayer(set.prefix);
    for (const std::string& name : NamesUnder(set.prefix)) {
      if (IsForeign(name, has_own_last_layer_) || (!HasSets() && !IsCounter(name))) taken_.tensors[name] = {};
    }
    // An optimizer's state and the like lie in dicts of their own, and nobody expects them to be used.
    std::set<std::string> left_out;
    for (const auto& [name, tensor] : tensors_) {
      if (holders.contains(tensor.holder) && !IsCounter(name) && !IsInOtherSet(name)) left_out.insert(name);
    }
    if (!left_out.empty()) {
      Warn("{}: the network has no place for {}, which {} left out.", source_, FirstAndCount(left_out),
           left_out.size() == 1 ? "is" : "are");
    }
    return std::move(taken_);
  }

 private:
  template <typename... Args>
  void Warn(fmt::format_string<Args...> format, Args&&... args) {
    taken_.warnings.push_back(fmt::format(format, std::forward<Args>(args)...));
  }

  void FindSets(const std::vector<SavedTensor>& tensors) {
    std::vector<WeightSet> candidates;
    std::map<std::string_view, size_t> index;
    for (const SavedTensor& tensor : tensors) {
      const std::string_view name = tensor.name;
      for (size_t at = name.size() - std::min(name.size(), network_.longest); at < name.size(); ++at) {
        if (!network_.body.contains(name.substr(at))) continue;
        const auto [entry, is_new] = index.emplace(name.substr(0, at), candidates.size());
        if (is_new) candidates.push_back({.prefix = std::string(entry->first)});
        ++candidates[entry->second].found;
      }
    }
    // A block has some of the network's names too, as in layer1.0.conv1, but never half of them.
    for (const WeightSet& candidate : candidates) {
      if (candidate.found > nearest_.found) nearest_ = candidate;
      if (2 * candidate.found > network_.body.size()) sets_.push_back(candidate);
    }
  }

  // Without the prefix.
  std::vector<std::string> NamesUnder(const std::string& prefix) const {
    std::vector<std::string> names;
    for (auto entry = tensors_.lower_bound(prefix); entry != tensors_.end() && entry->first.starts_with(prefix);
         ++entry) {
      if (!IsInOtherSet(entry->first)) names.push_back(entry->first.substr(prefix.size()));
    }
    return names;
  }

  // A name belongs to the longest prefix that it has.
  bool IsInOtherSet(std::string_view name) const {
    const size_t shortest = name.starts_with(chosen_) ? chosen_.size() + 1 : 0;
    for (size_t size = shortest; size < name.size() && !others_.empty(); ++size) {
      if (others_.contains(name.substr(0, size))) return true;
    }
    return false;
  }

  // Whether it shows that the file is of a deeper or another network, which would compute something else.
  bool IsForeign(const std::string& name, bool has_own_last_layer) const {
    if (network_.Has(name) || IsCounter(name)) return false;
    if (FirstPart(name) == network_.last) return has_own_last_layer;
    return network_.families.contains(Family(FirstPart(name)));
  }

  bool Fits(const WeightSet& set) const {
    const bool has_last = tensors_.contains(set.prefix + network_.last + ".weight");
    return set.found >= network_.body.size() &&
           std::ranges::none_of(NamesUnder(set.prefix), [&](const auto& name) { return IsForeign(name, has_last); });
  }

  std::string SetNames(const WeightSet* but = nullptr) const {
    std::vector<std::string> names;
    for (const WeightSet& set : sets_) {
      if (&set != but && names.size() < kMostSetsNamed) names.push_back(set.Name());
    }
    return JoinChoices(names);
  }

  const WeightSet& UsualSet() {
    const WeightSet& usual = *std::ranges::min_element(
        sets_, {}, [&](const WeightSet& set) { return std::tuple(!Fits(set), set.Usualness(), set.IsAverage()); });
    if (sets_.size() > 1) {
      Warn("{} holds {} sets of weights, and {} is taken. To choose, set {} to {}, or to {}.", source_, sets_.size(),
           usual.prefix.empty() ? "the one at its top" : usual.Name(), wanted_.key_setting, usual.Name(),
           SetNames(&usual));
    }
    return usual;
  }

  // A part of a name will do, such as "ema" for "state_dict.ema", if only one set has it.
  const WeightSet& NamedSet() const {
    const std::string key = WeightSet{.prefix = Unwrapped(wanted_.key)}.Name();
    std::vector<const WeightSet*> matches;
    for (const WeightSet& set : sets_) {
      if (set.Name() == key) return set;
      if (("." + set.Name() + ".").find("." + key + ".") != std::string::npos) matches.push_back(&set);
    }
    if (matches.size() == 1) return *matches[0];
    throw InputError("{} is {}, but must name one set of weights in {}: {}.", wanted_.key_setting, wanted_.key, source_,
                     SetNames());
  }

  WeightSet Choose() {
    // CheckWeightsFit will say what that one lacks.
    if (!HasSets()) return nearest_;
    const WeightSet& chosen = wanted_.key.empty() ? UsualSet() : NamedSet();
    chosen_ = chosen.prefix;
    for (const WeightSet& set : sets_) {
      if (&set != &chosen) others_.insert(set.prefix);
    }
    return chosen;
  }

  FloatTensor Extract(const std::string& name) {
    if (repeated_.contains(name)) throw InputError("{} holds the tensor {} twice.", source_, name);
    return tensors_.extract(name).mapped().read();
  }

  bool TakesLastInputs(const SavedTensor& tensor) const {
    try {
      const std::vector<int64_t> shape = tensor.read().shape;
      return shape.size() == 2 && shape[1] == network_.last_inputs;
    } catch (const InputError&) {
      return false;
    }
  }

  // The linear layers that could follow the body. One with company in its module is only a part of a larger head.
  std::vector<std::string> HeadsUnder(const std::string& prefix) const {
    std::map<std::string, std::set<std::string>> layers_by_module;
    for (const std::string& name : NamesUnder(prefix)) {
      if (!IsCounter(name)) layers_by_module[std::string(FirstPart(name))].insert(name.substr(0, name.rfind('.')));
    }
    std::vector<std::string> heads;
    for (const auto& [module, layers] : layers_by_module) {
      const auto weight = tensors_.find(prefix + *layers.begin() + ".weight");
      if (layers.size() == 1 && weight != tensors_.end() && TakesLastInputs(weight->second)) {
        heads.push_back(prefix + *layers.begin());
      }
    }
    return heads;
  }

  // The head may also lie beside the set, as head does beside backbone.
  void AdoptLastLayer(std::string prefix) {
    has_own_last_layer_ = false;
    std::vector<std::string> heads = HeadsUnder(prefix);
    while (heads.empty() && !prefix.empty()) {
      prefix = Parent(prefix);
      heads = HeadsUnder(prefix);
    }
    if (heads.size() != 1) return;
    const FloatTensor& weight = taken_.tensors[network_.last + ".weight"] = Extract(heads[0] + ".weight");
    taken_.tensors[network_.last + ".bias"] =
        tensors_.contains(heads[0] + ".bias")
            ? Extract(heads[0] + ".bias")
            : FloatTensor{.shape = {weight.shape[0]}, .values = std::vector<float>(weight.shape[0])};
    Warn("{}: {} is taken for the network's last layer, {}.", source_, heads[0], network_.last);
  }

  WantedWeights wanted_;
  std::string source_;
  NetworkNames network_;
  // Those that have not been taken yet.
  std::map<std::string, SavedTensor> tensors_;
  std::set<std::string> repeated_;
  // In the file's order.
  std::vector<WeightSet> sets_;
  WeightSet nearest_;
  // The prefixes of the sets, once one is chosen.
  std::string chosen_;
  std::set<std::string, std::less<>> others_;
  bool has_own_last_layer_ = true;
  TakenWeights taken_;
};

}  // namespace

TakenWeights TakeWeights(SavedTensors saved, const WantedWeights& wanted, const std::string& source) {
  const bool is_empty = saved.list.empty();
  std::optional<Taker> taker;
  if (!wanted.arch.empty()) taker.emplace(WithPlainNames(std::move(saved.list), source), wanted, source);
  if (!saved.pickled_model.empty() && (is_empty || (taker && !taker->HasSets()))) {
    throw InputError(
        "{} holds a pickled {}, which only running its code could restore. Save the weights alone, with "
        "torch.save(model.state_dict(), path).",
        source, saved.pickled_model);
  }
  if (is_empty) throw InputError("{} holds no weights.", source);
  if (!taker) throw InputError("{} holds only weights. Name their network as {}.", source, wanted.arch_setting);
  return taker->Take();
}

}  // namespace ttq
