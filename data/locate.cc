#include "data/locate.h"

#include <unistd.h>

#include <algorithm>
#include <set>
#include <vector>

#include "base/error.h"
#include "base/text.h"
#include "data/data_set.h"

namespace ttq {
namespace {

std::vector<fs::path> Resolved(std::span<const fs::path> roots) {
  std::vector<fs::path> real_roots;
  for (const fs::path& root : roots) {
    std::error_code missing;
    if (fs::path real = fs::canonical(root, missing); !missing) real_roots.push_back(std::move(real));
  }
  return real_roots;
}

bool IsUnder(const fs::path& real_path, std::span<const fs::path> real_roots) {
  return std::ranges::any_of(
      real_roots, [&](const fs::path& root) { return std::ranges::mismatch(root, real_path).in1 == root.end(); });
}

void CheckWithin(const fs::path& real_path, std::span<const fs::path> roots) {
  if (roots.empty() || IsUnder(real_path, Resolved(roots))) return;
  throw InputError("{0} is outside its data roots; add --data-root {0}", real_path.string());
}

}  // namespace

fs::path LocateData(const fs::path& path, const fs::path& base_dir, std::span<const fs::path> roots) {
  std::vector<fs::path> candidates;
  if (path.is_absolute() || !base_dir.empty()) candidates.push_back(base_dir / path);
  if (path.is_relative()) {
    for (const fs::path& root : roots) candidates.push_back(root / path);
  }
  std::vector<std::string> tried;
  std::string unusable;
  for (const fs::path& candidate : candidates) {
    std::error_code error;
    const fs::path real_path = fs::canonical(candidate, error);
    if (error) {
      tried.push_back(candidate.string() + (error == std::errc::permission_denied ? " (permission denied)" : ""));
      continue;
    }
    try {
      CheckWithin(real_path, roots);
      fs::path found = fs::canonical(FindDataSet(real_path), error);
      CheckWithin(found, roots);
      return found;
    } catch (const InputError& problem) {
      unusable = problem.what();
    }
  }
  if (!unusable.empty()) throw InputError("{}", unusable);
  if (tried.empty()) throw InputError("the path is relative, and there is no --data-root");
  throw InputError("there is nothing at {}", JoinChoices(tried));
}

void CheckLinksStayWithin(const fs::path& folder, std::span<const fs::path> roots) {
  if (roots.empty()) return;
  const std::vector<fs::path> real_roots = Resolved(roots);
  std::set<fs::path> seen = {folder};
  for (std::vector<fs::path> left = {folder}; !left.empty();) {
    const fs::path current = std::move(left.back());
    left.pop_back();
    std::error_code error;
    const fs::directory_iterator entries(current, error);
    // Files with known names can be read from a folder that cannot be listed.
    if (error && access(current.c_str(), X_OK) == 0) {
      throw InputError("{} cannot be listed, so its links cannot be checked: {}.", current.string(), error.message());
    }
    for (const fs::directory_entry& entry : entries) {
      const bool is_link = entry.is_symlink(error);
      const fs::path real = is_link ? fs::canonical(entry, error) : entry.path();
      if (error) continue;
      const bool is_folder = entry.is_directory(error);
      if (is_link && !IsUnder(real, real_roots)) {
        throw InputError("The link {} leads out of the worker's data roots; add --data-root {}", entry.path().string(),
                         (is_folder ? real : real.parent_path()).string());
      }
      if (is_folder && seen.insert(real).second) left.push_back(real);
    }
  }
}

}  // namespace ttq
