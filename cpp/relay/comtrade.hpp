// The data section of a COMTRADE record (IEEE C37.111), from rows on disk to one array per
// channel. The bytes are untrusted: every read is checked against the end of its line or piece.
#pragma once
#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "core/parallel.hpp"

namespace gridlane::comtrade {

struct Scaling {
    double gain, offset;  // value = gain * raw + offset
    double maximum;       // the largest raw value that the channel declares
};

struct Layout {
    std::vector<Scaling> analogs;
    std::size_t statuses;
    bool revision_1991;

    std::size_t fields() const { return 2 + analogs.size() + statuses; }
};

// Missing stamps and analog samples become NaN.
struct Columns {
    std::size_t rows;
    double* stamps;  // (rows,)
    double* analog;  // (analogs, rows)
    bool* status;    // (statuses, rows)
};

enum class Binary { int16, int32, float32 };

std::size_t row_bytes(const Layout& layout, Binary type);

// `data` holds at least out.rows rows.
void decode_binary(Job& job, std::string_view data, const Layout& layout, Binary type,
                   const Columns& out);

// times[k] = origin + k / rate.
void fill_times(double* times, std::size_t count, double origin, double rate);

// The first thing wrong with a text: where its line starts, and which field it is, from 0.
struct Flaw {
    std::size_t line, offset, field;
};

// ASCII data, cut at line ends into pieces whose rows are counted before anything is allocated.
class Text {
  public:
    // Unless `delimiter` is a comma, a comma may be the decimal mark.
    Text(Job& job, std::string_view data, const Layout& layout, char delimiter, char line_end);

    std::size_t rows() const { return rows_; }
    // A line too short to hold a row; while there is one, rows() may be far above the text's size.
    std::optional<Flaw> short_line() const;
    std::optional<Flaw> decode(Job& job, const Columns& out) const;

  private:
    struct Piece {
        std::string_view text;
        std::size_t lines = 0, rows = 0, first_line = 0, first_row = 0;
        std::optional<Flaw> short_line;
    };

    // Calls visit(line, number within the piece) for the lines that are not blank, while it
    // returns true. Returns the number of lines seen.
    template <class Visit>
    std::size_t for_each_row(std::string_view text, Visit visit) const;
    std::size_t offset_of(std::string_view line) const;

    std::string_view data_;
    const Layout& layout_;
    char delimiter_, line_end_;
    std::vector<Piece> pieces_;
    std::size_t rows_ = 0;
};

}  // namespace gridlane::comtrade
