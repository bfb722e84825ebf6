#include "spec/reference.h"

#include "spec/value.h"

namespace ttq {

std::string KeyReference() {
  std::string page =
      "# Keys of the experiment file\n\n`ttq keys` prints this page. [Concepts](concepts.md) explains its terms.\n";
  for (int i = 0; i < v1::Spec::descriptor()->field_count(); ++i) {
    const Key::Field& top = *v1::Spec::descriptor()->field(i);
    const v1::KeyOptions& about = top.options().GetExtension(v1::key);
    page += fmt::format("\n## {}\n\n{}", top.name(), about.doc());
    page += about.default_doc().empty() ? "\n" : fmt::format(" The default is {}.\n", about.default_doc());
    if (!Key::IsSection(top.name()) || top.name() == "pretrain") continue;
    page += "\n| Key | Values | Default | Meaning |\n|---|---|---|---|\n";
    for (const Key& key : Key::All()) {
      const v1::KeyOptions& options = key.options();
      if (key.section() != top.name() || options.internal()) continue;
      page += fmt::format("| `{}` | {} | {}{} | {} |\n", key.name(), Allowed(key), options.default_value(),
                          options.default_doc(), options.doc());
      for (const Key& part : key.ItemKeys()) {
        page += fmt::format("| `{}` | {} | | {} |\n", part.name(), Allowed(part), part.options().doc());
      }
    }
  }
  return page;
}

}  // namespace ttq
