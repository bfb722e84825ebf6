#include <algorithm>
#include <array>
#include <fstream>

#include "base/ids.h"
#include "base/processor.h"
#include "base/sealed_file.h"
#include "base/sha256.h"
#include "base/text.h"
#include "tests/errors.h"

namespace ttq {
namespace {

constexpr SealedFormat kFormat = {.magic = "TESTFILE", .noun = "a test file"};

std::string Sealed(const SealedFormat& format) {
  const TempFolder folder;
  WriteSealedFile(folder.path() / "file", format, "header", std::to_array<std::string_view>({"pay", {}, "load"}));
  return ReadFile(folder.path() / "file");
}

TEST(Hashes, MatchThePublishedVectors) {
  EXPECT_EQ(Sha256().Add("a").Add("bc").Finish(), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
  EXPECT_EQ(Crc32("6789", Crc32("12345")), 0xCBF43926);
}

TEST(SealedFile, GivesBackWhatWasWritten) {
  const std::string bytes = Sealed(kFormat);
  const Unsealed content = Unseal(bytes, kFormat, "f");
  EXPECT_EQ(content.header, "header");
  EXPECT_EQ(content.payload, "payload");
}

TEST(SealedFile, RefusesEveryTruncationAndEveryFlippedBit) {
  const std::string bytes = Sealed(kFormat);
  for (size_t size = 1; size < bytes.size(); ++size) {
    EXPECT_THAT([&] { Unseal(bytes.substr(0, size), kFormat, "f"); }, FailsWith("f is truncated"));
  }
  for (size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    std::string altered = bytes;
    altered[bit / 8] = static_cast<char>(altered[bit / 8] ^ (1 << (bit % 8)));
    EXPECT_THROW(Unseal(altered, kFormat, "f"), InputError) << bit;
  }
}

TEST(SealedFile, UpgradesAnOlderVersionAndNamesANewerOne) {
  const auto upgrades = std::to_array<SealedFormat::Upgrade>({
      [](Unsealed& content) { content.header += " of 2"; },
      [](Unsealed& content) { content.payload = *(content.new_payload = std::make_shared<std::string>("new")); },
  });
  const SealedFormat second = {.magic = kFormat.magic, .upgrades = std::span(upgrades).first(1)};
  const SealedFormat third = {.magic = kFormat.magic, .upgrades = upgrades};
  EXPECT_EQ(Unseal(Sealed(kFormat), third, "f").header, "header of 2");
  const Unsealed content = Unseal(Sealed(second), third, "f");
  EXPECT_EQ(content.header, "header");
  EXPECT_EQ(content.payload, "new");
  EXPECT_THAT([&] { Unseal(Sealed(third), second, "f"); }, FailsWith("format version 3"));
}

TEST(ReadFile, DoesNotTakeAFaultOfTheDiskForBadInput) {
  EXPECT_THROW(ReadFile("/no/such/file"), InputError);
  try {
    // Its start is not mapped, so reading gives EIO.
    ReadFile("/proc/self/mem");
    ADD_FAILURE();
  } catch (const Error& error) {
    EXPECT_EQ(dynamic_cast<const InputError*>(&error), nullptr) << error.what();
  }
}

TEST(AtomicFile, LeavesTheOldContentAndNoTraceWithoutCommit) {
  const TempFolder folder;
  WriteFile(folder.path() / "file", "old");
  AtomicFile(folder.path() / "file").Write("new");
  EXPECT_EQ(ReadFile(folder.path() / "file"), "old");
  EXPECT_EQ(std::distance(fs::directory_iterator(folder.path()), {}), 1);
}

TEST(Text, ControlCharactersAndBadBytesCannotReachATerminal) {
  EXPECT_EQ(Printable("a\x1B[2J\n\xC2\x9B"), "a\\x1b[2J\\x0a\\x9b");
  EXPECT_EQ(Printable("猫\xFF\xC0\x80\xED\xA0\x80"), "猫������");
}

TEST(Id, ReadsOnlyWholeIds) {
  EXPECT_EQ(Id::Parse("e12-t3"), (Id{.experiment = 12, .trial = 3}));
  EXPECT_EQ(Id::Parse("e12"), Id{.experiment = 12});
  for (const char* text : {"", "e", "e0", "e-1", "e1-t", "e1-t0", "e1-t1x", "12", "e99999999999999999999"}) {
    EXPECT_FALSE(Id::Parse(text)) << text;
  }
}

TEST(Processor, HasWhatLinuxListsForIt) {
  std::ifstream file("/proc/cpuinfo");
  std::string line;
  while (std::getline(file, line) && !line.starts_with("flags")) line.clear();
  const std::vector<std::string> flags = Split(line, ' ');
  const auto is_listed = [&](const char* flag) { return std::ranges::count(flags, flag) > 0; };
  const Processor& cpu = ThisProcessor();
  // Older kernels do not list the instructions for bf16.
  EXPECT_EQ(cpu.avx2, is_listed("avx2"));
  EXPECT_EQ(cpu.fma, is_listed("fma"));
  EXPECT_EQ(cpu.avx512f, is_listed("avx512f"));
  EXPECT_EQ(cpu.avx512bw, is_listed("avx512bw"));
  EXPECT_EQ(cpu.avx512vnni, is_listed("avx512_vnni"));
}

}  // namespace
}  // namespace ttq
