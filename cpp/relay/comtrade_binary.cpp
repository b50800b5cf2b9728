#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "relay/comtrade.hpp"

namespace gridlane::comtrade {
namespace {

constexpr double missing = std::numeric_limits<double>::quiet_NaN();
constexpr std::size_t header_bytes = 8;  // the sample's number and its stamp
constexpr std::size_t chunk_bytes = 1 << 20;
// Rows are turned into columns this many at a time, so that they stay in the cache meanwhile.
constexpr std::size_t tile_rows = 256;

// Compilers turn this into one load on a little-endian processor.
template <class Value>
Value little_endian(const unsigned char* at) {
    using Bits = std::conditional_t<sizeof(Value) == 2, std::uint16_t, std::uint32_t>;
    std::uint32_t wide = at[0] | std::uint32_t{at[1]} << 8;
    if constexpr (sizeof(Value) == 4)
        wide |= std::uint32_t{at[2]} << 16 | std::uint32_t{at[3]} << 24;
    const auto bits = static_cast<Bits>(wide);
    Value value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

template <class Raw>
bool present(Raw raw) {
    if constexpr (std::is_integral_v<Raw>)
        return raw != std::numeric_limits<Raw>::min();
    else
        return std::abs(raw) <= std::numeric_limits<Raw>::max();
}

template <class Raw>
void decode_tile(const unsigned char* rows, std::size_t stride, const Layout& layout,
                 std::size_t first, std::size_t count, const Columns& out) {
    for (std::size_t k = 0; k < count; ++k) {
        const auto stamp = little_endian<std::uint32_t>(rows + k * stride + 4);
        out.stamps[first + k] = stamp == 0xFFFFFFFF ? missing : stamp;
    }
    const unsigned char* field = rows + header_bytes;
    double* analog = out.analog + first;
    for (const Scaling scaling : layout.analogs) {
        for (std::size_t k = 0; k < count; ++k) {
            const Raw raw = little_endian<Raw>(field + k * stride);
            analog[k] = present(raw) ? scaling.gain * raw + scaling.offset : missing;
        }
        field += sizeof(Raw);
        analog += out.rows;
    }
    for (std::size_t channel = 0; channel < layout.statuses; channel += 8, ++field) {
        unsigned char bytes[tile_rows];
        for (std::size_t k = 0; k < count; ++k) bytes[k] = field[k * stride];
        for (std::size_t bit = 0; bit < 8 && channel + bit < layout.statuses; ++bit) {
            bool* const status = out.status + (channel + bit) * out.rows + first;
            const auto mask = static_cast<unsigned char>(1 << bit);
            for (std::size_t k = 0; k < count; ++k) status[k] = (bytes[k] & mask) != 0;
        }
    }
}

}  // namespace

std::size_t row_bytes(const Layout& layout, Binary type) {
    return header_bytes + layout.analogs.size() * (type == Binary::int16 ? 2 : 4) +
           2 * ((layout.statuses + 15) / 16);
}

// The inner counter is an int, as only those convert to doubles in vector registers.
void fill_times(double* times, std::size_t count, double origin, double rate) {
    for (std::size_t first = 0; first < count; first += tile_rows) {
        const auto length = static_cast<int>(std::min(tile_rows, count - first));
        const auto start = static_cast<double>(first);
        for (int k = 0; k < length; ++k) times[first + k] = origin + (start + k) / rate;
    }
}

void decode_binary(Job& job, std::string_view data, const Layout& layout, Binary type,
                   const Columns& out) {
    const auto decode = type == Binary::int16   ? decode_tile<std::int16_t>
                        : type == Binary::int32 ? decode_tile<std::int32_t>
                                                : decode_tile<float>;
    const auto* const bytes = reinterpret_cast<const unsigned char*>(data.data());
    const std::size_t stride = row_bytes(layout, type);
    const std::size_t chunk_rows = (chunk_bytes / stride / tile_rows + 1) * tile_rows;
    parallel_for(job, (out.rows + chunk_rows - 1) / chunk_rows, [&](std::size_t chunk, int) {
        const std::size_t end = std::min(out.rows, (chunk + 1) * chunk_rows);
        for (std::size_t k = chunk * chunk_rows; k < end; k += tile_rows)
            decode(bytes + k * stride, stride, layout, k, std::min(tile_rows, end - k), out);
    });
}

}  // namespace gridlane::comtrade
