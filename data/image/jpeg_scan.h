#pragma once

#include <array>
#include <cstdint>
#include <exception>
#include <span>
#include <string_view>
#include <vector>

namespace ttq {

// Reads the Huffman codes of a sequential JPEG's scan, as in ITU T.81, F.2.2. They take most of a photo's decoding
// time. This is faster than libjpeg because it has no branch that depends on a code's length, and because it knows only
// flawless scans.
class JpegScan {
 public:
  // Thrown at any flaw. Whether the file is readable all the same is for libjpeg to say.
  class Irregular : public std::exception {};

  // As in the file, and valid: the number of codes of each length from 1 to 16, and their symbols.
  struct Table {
    std::span<const uint8_t> counts;
    std::span<const uint8_t> symbols;
  };

  // Each unit of the scan has so many blocks of 8 by 8 coefficients of this component.
  struct Component {
    Table dc;
    Table ac;
    int blocks;
  };

  // `bytes` begins with the scan's codes. It and the tables must outlive this. `restart_interval` counts units, or is
  // 0.
  JpegScan(std::string_view bytes, std::span<const Component> components, int64_t units, int64_t restart_interval);

  // Fills the next unit's blocks, which must hold zeros, row by row.
  void ReadUnit(int16_t* const* blocks);
  // These two only look for flaws.
  void SkipUnit();
  void SkipRest();

 private:
  static constexpr int kLookupBits = 11;

  // A code with the bits of the value that follows it.
  struct Code {
    // Of both together. 0 in the lookup table if the code is too long for it.
    uint8_t length;
    // The zero coefficients before the value, or kEndOfBlock.
    uint8_t zeros;
    uint16_t value_mask;
  };

  struct Codes {
    explicit Codes(const Table& table);
    Code Search(uint64_t bits) const;
    static Code For(int length, int symbol);

    Table table;
    std::array<Code, 1 << kLookupBits> lookup{};
  };

  struct Channel {
    const Codes* dc;
    const Codes* ac;
    int blocks;
    int last_dc = 0;
  };

  // The next bits stand at the top of `bits`.
  struct Reader {
    void Refill();
    Code Take(const Codes& codes, int& value);
    template <bool kStores>
    void TakeBlock(Channel& channel, int16_t* block);

    const uint8_t* next = nullptr;
    uint64_t bits = 0;
    uint64_t count = 0;
  };

  const Codes* CodesOf(const Table& table);
  void StartInterval();
  template <bool kStores>
  void NextUnit(int16_t* const* blocks);

  std::string_view rest_;
  int64_t units_;
  int64_t restart_interval_;
  int64_t units_done_ = 0;
  int64_t interval_end_ = 0;
  std::vector<Codes> codes_;
  std::vector<Channel> channels_;
  // The codes up to the next marker, without the zeros that follow each 0xFF, and then some slack.
  std::vector<uint8_t> interval_;
  int64_t interval_bits_ = 0;
  Reader reader_;
};

}  // namespace ttq
