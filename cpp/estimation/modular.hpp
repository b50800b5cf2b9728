// Integers modulo the prime 2^61 - 1.
#pragma once

#include <cstdint>

namespace gridlane::estimation {

struct Modular {
    static constexpr std::uint64_t prime = (std::uint64_t{1} << 61) - 1;
    std::uint64_t value = 0;

    static Modular reduced(std::uint64_t x) {
        x = (x & prime) + (x >> 61);
        return {x >= prime ? x - prime : x};
    }

    // A fixed pseudo-random number for each key (the finaliser of SplitMix64).
    static Modular random(std::uint64_t key) {
        key += 0x9e3779b97f4a7c15;
        key = (key ^ (key >> 30)) * 0xbf58476d1ce4e5b9;
        key = (key ^ (key >> 27)) * 0x94d049bb133111eb;
        return reduced(key ^ (key >> 31));
    }

    bool operator==(Modular other) const { return value == other.value; }
    Modular operator-() const { return reduced(prime - value); }
    void operator+=(Modular other) { *this = reduced(value + other.value); }
    void operator-=(Modular other) { *this = reduced(value + prime - other.value); }

    // In halves of 32 bits, with 2^64 = 8 and 2^61 = 1: not every compiler has 128-bit integers.
    Modular operator*(Modular other) const {
        const std::uint64_t a = value >> 32, b = value & 0xffffffff;
        const std::uint64_t c = other.value >> 32, d = other.value & 0xffffffff;
        const std::uint64_t middle = a * d + b * c, low = b * d;
        return reduced(8 * a * c + (middle >> 29) + ((middle << 32) & prime) + (low >> 61) +
                       (low & prime));
    }

    // By Fermat's little theorem. The inverse of zero comes out as zero.
    Modular inverse() const {
        Modular result{1}, square = *this;
        for (std::uint64_t power = prime - 2; power != 0; power >>= 1, square = square * square)
            if (power & 1) result = result * square;
        return result;
    }
};

}  // namespace gridlane::estimation
