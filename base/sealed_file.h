#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/file.h"

namespace ttq {

struct Unsealed {
  std::string header;
  // Within the bytes given to Unseal, unless an upgrade has put a new one into `new_payload`.
  std::string_view payload;
  std::shared_ptr<const std::string> new_payload;
};

// The envelope of models and checkpoints: a version, a compressed header, a payload and a checksum.
// docs/reference/formats.md gives the layout.
struct SealedFormat {
  using Upgrade = void (*)(Unsealed&);

  std::string_view magic;  // 8 bytes
  std::string_view noun;   // "a .ttq model"
  // Entry i takes the content from version i + 1 to the next. Released entries never change.
  std::span<const Upgrade> upgrades;

  uint32_t version() const { return upgrades.size() + 1; }
};

void WriteSealedFile(const fs::path& path, const SealedFormat& format, std::string_view header,
                     std::span<const std::string_view> payload);

// How much of something a file may declare. Compression would otherwise let a few bytes ask for gigabytes.
struct SizeLimit {
  std::string_view unit;  // "weights"
  int64_t for_any_file = 0;
  int64_t per_file_byte = 0;

  // Throws InputError, in words that follow a colon and without a full stop, unless the amount is within the limit or
  // the variable TTQ_TRUST_MODELS is 1.
  void Check(double amount, int64_t file_bytes) const;
};

// Returns the content in the present version. Throws InputError with `name` and the cause: another kind of file, a
// newer version, truncated, altered, or with a header past its limit.
Unsealed Unseal(std::string_view bytes, const SealedFormat& format, const std::string& name);

uint32_t Crc32(std::string_view bytes, uint32_t previous = 0);

}  // namespace ttq
