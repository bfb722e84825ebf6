#pragma once

#include <span>

namespace ttq {

// For Database::Migrate.
std::span<const char* const> Migrations();

}  // namespace ttq
