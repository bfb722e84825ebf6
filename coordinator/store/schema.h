#pragma once

#include <span>

namespace ttq {

// Set by the first migration.
constexpr int kApplicationId = 0x74747131;

// For Database::Migrate.
std::span<const char* const> Migrations();

}  // namespace ttq
