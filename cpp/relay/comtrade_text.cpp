#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "relay/comtrade.hpp"

namespace gridlane::comtrade {
namespace {

constexpr double missing = std::numeric_limits<double>::quiet_NaN();
constexpr std::size_t piece_bytes = 1 << 20;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

// What may surround a value: spaces, a spreadsheet's quotes, and DOS's end-of-file mark.
bool is_padding(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '"' || c == '\x1A'; }

// Up to 1e22 the power is exact, and so the result is correctly rounded.
double times_power_of_ten(double digits, std::int64_t exponent) {
    static constexpr double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                        1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                        1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (exponent >= 0 && exponent <= 22) return digits * powers[exponent];
    if (exponent < 0 && exponent >= -22) return digits / powers[-exponent];
    return digits == 0.0 ? 0.0 : digits * std::pow(10.0, static_cast<double>(exponent));
}

int lowest_bit(std::uint64_t word) {
#if defined(__GNUC__)
    return __builtin_ctzll(word);
#else
    int bit = 0;
    while (!(word >> bit & 1)) ++bit;
    return bit;
#endif
}

struct Digits {
    int count;
    std::int64_t value;
};

// The digits that the next eight bytes start with. All eight are converted at once, as a branch on
// a number's length is mispredicted more often than not.
Digits leading_digits(const char* at) {
    constexpr std::uint64_t each = 0x0101010101010101;
    unsigned char bytes[8];
    std::memcpy(bytes, at, sizeof bytes);
    const auto byte = [&](int i) { return std::uint64_t{bytes[i]} << 8 * i; };
    std::uint64_t word =
        byte(0) | byte(1) | byte(2) | byte(3) | byte(4) | byte(5) | byte(6) | byte(7);
    word ^= '0' * each;
    const std::uint64_t above_nine = ((word + (0x80 - 10) * each) | word) & 0x80 * each;
    // An eighth digit ends the count too, which sends a longer number to the slow path.
    const int count = lowest_bit(above_nine | std::uint64_t{1} << 63) / 8;
    word <<= (64 - 8 * count) & 63;
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
    return {count, static_cast<std::int64_t>((word * 10000 + (word >> 32)) & 0xFFFFFFFF)};
}

// The fields of one line, from left to right.
class Fields {
  public:
    // `line` lies in `text`, all of which may be read.
    Fields(std::string_view line, std::string_view text, char delimiter)
        : at_(line.data()),
          end_(line.data() + line.size()),
          readable_end_(text.data() + text.size()),
          delimiter_(delimiter) {
        if (at_ < end_ && end_[-1] == '\r') --end_;
    }

    // Reads the next field, NaN if it is empty. False if there is none, or if it is no number.
    bool number(double& value) {
        if (plain_integer(value)) return true;
        // The slow path works on a copy, which lets the compiler keep this object in registers.
        Fields rest = *this;
        double any = 0.0;
        const bool read = !exhausted_ && rest.any_number(any);
        *this = rest;
        value = any;
        return read;
    }

    // Reads the next field as 0 or 1; an empty one is 0.
    bool bit(bool& value) {
        if (at_ < end_ && (*at_ | 1) == '1') {
            value = *at_ == '1';
            if (close_field(at_ + 1)) return true;
        }
        double any = 0.0;
        if (!number(any)) return false;
        value = any == 1.0;
        return value || any == 0.0 || std::isnan(any);
    }

    bool only_blanks_left() const {
        return std::all_of(at_, end_, [&](char c) { return c == delimiter_ || is_padding(c); });
    }

  private:
    // The usual field, such as "-1234,". Takes nothing if it is anything else.
    bool plain_integer(double& value) {
        if (readable_end_ - at_ < 9 || at_ == end_) return false;
        const int sign = ',' - *at_;  // 1 for a plus and -1 for a minus, which lie on either side
        const char* const start = at_ + (sign * sign == 1);
        const Digits digits = leading_digits(start);
        const char* const after = start + digits.count;  // within the line, whose end is no digit
        if (digits.count == 0 || !close_field(after)) return long_integer(value);
        value = static_cast<double>(digits.value * (1 - 2 * (sign == -1)));
        return true;
    }

    // Eight digits or more, such as a time stamp after the first ten seconds.
    bool long_integer(double& value) {
        const char* p = at_;
        std::int64_t digits = 0;
        for (; p < end_ && p - at_ < 18 && is_digit(*p); ++p) digits = 10 * digits + (*p - '0');
        value = static_cast<double>(digits);
        return p > at_ && close_field(p);
    }

    // Moves on to the next field, if one ends at `after`.
    bool close_field(const char* after) {
        if (after < end_ && *after == delimiter_) {
            at_ = after + 1;
            return true;
        }
        if (after != end_) return false;
        at_ = end_;
        return exhausted_ = true;
    }

    bool any_number(double& value) {
        skip_padding();
        value = missing;
        if (at_ < end_ && *at_ != delimiter_ && !not_a_number() && !real(value)) return false;
        skip_padding();
        exhausted_ = at_ == end_;
        return exhausted_ || take(delimiter_);
    }

    bool not_a_number() {
        if (end_ - at_ < 3 || (at_[0] | 32) != 'n' || (at_[1] | 32) != 'a' || (at_[2] | 32) != 'n')
            return false;
        at_ += 3;
        return true;
    }

    bool real(double& value) {
        const bool negative = sign();
        std::uint64_t digits = 0;
        std::int64_t exponent = 0;
        bool any = false, fraction = false;
        for (; at_ < end_; ++at_) {
            if (is_digit(*at_)) {
                const bool room = digits < 1'000'000'000'000'000'000;
                if (room) digits = 10 * digits + static_cast<unsigned>(*at_ - '0');
                exponent += !room - fraction;
                any = true;
            } else if (!fraction && (*at_ == '.' || (*at_ == ',' && delimiter_ != ','))) {
                fraction = true;
            } else {
                break;
            }
        }
        if (!any || !add_exponent(exponent)) return false;
        const double size = times_power_of_ten(static_cast<double>(digits), exponent);
        value = negative ? -size : size;
        return std::isfinite(value);
    }

    bool add_exponent(std::int64_t& exponent) {
        if (at_ == end_ || ((*at_ | 32) != 'e' && (*at_ | 32) != 'd')) return true;
        ++at_;
        const bool negative = sign();
        const char* const start = at_;
        std::int64_t power = 0;
        for (; at_ < end_ && is_digit(*at_); ++at_)
            power = std::min<std::int64_t>(10 * power + (*at_ - '0'), 100'000);
        exponent += negative ? -power : power;
        return at_ > start;
    }

    bool sign() { return !take('+') && take('-'); }

    bool take(char c) {
        if (at_ == end_ || *at_ != c) return false;
        ++at_;
        return true;
    }

    void skip_padding() {
        while (at_ < end_ && *at_ != delimiter_ && is_padding(*at_)) ++at_;
    }

    const char *at_, *end_, *readable_end_;
    char delimiter_;
    bool exhausted_ = false;
};

// 99999 marks a missing sample from 1999 on and 999999 before, but files mix them up. Either is
// a value where the channel's range holds it.
bool marks_missing(double raw, const Scaling& scaling, bool revision_1991) {
    if (!(raw >= 99999.0)) return false;
    if (raw == 999999.0) return raw > scaling.maximum;
    return raw == 99999.0 && (raw > scaling.maximum || (raw == scaling.maximum && !revision_1991));
}

// Returns the number of the first bad field, if there is one.
std::optional<std::size_t> decode_row(Fields fields, const Layout& layout, std::size_t k,
                                      const Columns& out) {
    double value = 0.0;
    if (!fields.number(value)) return 0;
    if (!fields.number(out.stamps[k])) return 1;
    const std::size_t analogs = layout.analogs.size();
    for (std::size_t c = 0; c < analogs; ++c) {
        if (!fields.number(value)) return 2 + c;
        const Scaling& scaling = layout.analogs[c];
        out.analog[c * out.rows + k] = marks_missing(value, scaling, layout.revision_1991)
                                           ? missing
                                           : scaling.gain * value + scaling.offset;
    }
    for (std::size_t c = 0; c < layout.statuses; ++c)
        if (!fields.bit(out.status[c * out.rows + k])) return 2 + analogs + c;
    if (!fields.only_blanks_left()) return layout.fields();
    return std::nullopt;
}

}  // namespace

template <class Visit>
std::size_t Text::for_each_row(std::string_view text, Visit visit) const {
    std::size_t number = 0;
    for (; !text.empty(); ++number) {
        const std::string_view line = text.substr(0, text.find(line_end_));
        if (!Fields(line, data_, delimiter_).only_blanks_left() && !visit(line, number)) break;
        text.remove_prefix(std::min(text.size(), line.size() + 1));
    }
    return number;
}

std::size_t Text::offset_of(std::string_view line) const {
    return static_cast<std::size_t>(line.data() - data_.data());
}

Text::Text(Job& job, std::string_view data, const Layout& layout, char delimiter, char line_end)
    : data_(data), layout_(layout), delimiter_(delimiter), line_end_(line_end) {
    while (!data.empty()) {
        const std::size_t length = std::min(data.find(line_end, piece_bytes), data.size() - 1) + 1;
        pieces_.emplace_back().text = data.substr(0, length);
        data.remove_prefix(length);
    }
    parallel_for(job, pieces_.size(), [&](std::size_t index, int) {
        Piece& piece = pieces_[index];
        std::size_t rows = 0;
        piece.lines = for_each_row(piece.text, [&](std::string_view line, std::size_t number) {
            if (line.size() + 1 < layout.fields())
                piece.short_line = Flaw{number, offset_of(line), 0};
            ++rows;
            return !piece.short_line;
        });
        piece.rows = rows;
    });
    std::size_t lines = 0;
    for (Piece& piece : pieces_) {
        piece.first_line = lines;
        piece.first_row = rows_;
        if (piece.short_line) piece.short_line->line += lines;
        lines += piece.lines;
        rows_ += piece.rows;
    }
}

std::optional<Flaw> Text::short_line() const {
    for (const Piece& piece : pieces_)
        if (piece.short_line) return piece.short_line;
    return std::nullopt;
}

std::optional<Flaw> Text::decode(Job& job, const Columns& out) const {
    std::vector<std::optional<Flaw>> flaws(pieces_.size());
    parallel_for(job, pieces_.size(), [&](std::size_t index, int) {
        const Piece& piece = pieces_[index];
        std::size_t k = piece.first_row;
        for_each_row(piece.text, [&](std::string_view line, std::size_t number) {
            if (k == piece.first_row + piece.rows) return false;
            const auto bad = decode_row(Fields(line, data_, delimiter_), layout_, k++, out);
            if (bad) flaws[index] = Flaw{piece.first_line + number, offset_of(line), *bad};
            return !bad;
        });
    });
    for (const auto& flaw : flaws)
        if (flaw) return flaw;
    return std::nullopt;
}

}  // namespace gridlane::comtrade
