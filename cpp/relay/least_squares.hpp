// Least squares by Givens rotations, one equation at a time. After each equation the factors
// solve the problem so far, with all its columns or only the leading ones: this is what lets a
// growing window cost the same at every sample. The scale of a column does not matter.
#pragma once
#include <cmath>
#include <cstddef>
#include <vector>

namespace gridlane::relay {

class LeastSquares {
  public:
    struct Rotation {
        double cosine, sine;
    };

    explicit LeastSquares(std::size_t columns) : columns_(columns), r_(columns * columns) {}

    // Takes the next equation's coefficients, which it overwrites, and returns its rotations.
    const Rotation* add(double* equation) {
        for (std::size_t i = 0; i < columns_; ++i) {
            double* const top = &r_[i * columns_];
            const double length = std::sqrt(top[i] * top[i] + equation[i] * equation[i]);
            const Rotation g =
                length > 0.0 ? Rotation{top[i] / length, equation[i] / length} : Rotation{1.0, 0.0};
            for (std::size_t j = i; j < columns_; ++j) rotate(g, top[j], equation[j]);
            rotations_.push_back(g);
        }
        return &rotations_[rotations_.size() - columns_];
    }

    // Row `unknown` of the inverse of R, when only the first `used` columns take part.
    void inverse_row(std::size_t unknown, std::size_t used, double* weights) const {
        for (std::size_t j = 0; j < columns_; ++j) weights[j] = 0.0;
        for (std::size_t j = unknown; j < used; ++j) {
            double sum = j == unknown ? 1.0 : 0.0;
            for (std::size_t i = unknown; i < j; ++i) sum -= weights[i] * r_[i * columns_ + j];
            weights[j] = sum / r_[j * columns_ + j];
        }
    }

    // Row `unknown` of the pseudo-inverse: one weight per equation.
    std::vector<double> taps(std::size_t unknown) const {
        std::vector<double> top(columns_), result(rotations_.size() / columns_);
        inverse_row(unknown, columns_, top.data());
        for (std::size_t equation = result.size(); equation-- > 0;) {
            for (std::size_t i = columns_; i-- > 0;) {
                const Rotation g = rotations_[equation * columns_ + i];
                rotate({g.cosine, -g.sine}, top[i], result[equation]);
            }
        }
        return result;
    }

    // The unknowns, for one right-hand side per equation.
    std::vector<double> solve(const std::vector<double>& right) const {
        std::vector<double> x(columns_);
        fold(right.data(), x);
        for (std::size_t i = columns_; i-- > 0;) {
            for (std::size_t j = i + 1; j < columns_; ++j) x[i] -= r_[i * columns_ + j] * x[j];
            x[i] /= r_[i * columns_ + i];
        }
        return x;
    }

    // The variance of the noise that would explain what the fit leaves over.
    double variance(const double* right) const {
        std::vector<double> top(columns_);
        return fold(right, top) / static_cast<double>(rotations_.size() / columns_ - columns_);
    }

  private:
    // Rotates a right-hand side into `top`, and returns the sum of the squares that remain.
    double fold(const double* right, std::vector<double>& top) const {
        double squares = 0.0;
        for (auto g = rotations_.begin(); g != rotations_.end(); ++right) {
            double rest = *right;
            for (double& value : top) rotate(*g++, value, rest);
            squares += rest * rest;
        }
        return squares;
    }

    static void rotate(Rotation g, double& top, double& bottom) {
        const double kept = g.cosine * top + g.sine * bottom;
        bottom = g.cosine * bottom - g.sine * top;
        top = kept;
    }

    std::size_t columns_;
    std::vector<double> r_;
    std::vector<Rotation> rotations_;
};

}  // namespace gridlane::relay
