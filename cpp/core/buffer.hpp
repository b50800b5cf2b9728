// Aligned, zeroed working memory. Standard containers stay out of kernel sources, because the
// linker would share their code between instruction sets.
#pragma once
#include <cassert>
#include <cstddef>
#include <cstring>
#include <new>

namespace gridlane::GRIDLANE_ISA {

// T must be trivially copyable.
template <class T>
class Buffer {
  public:
    Buffer() = default;
    explicit Buffer(std::size_t size)
        : data_(static_cast<T*>(::operator new(size * sizeof(T), cache_line))), size_(size) {
        zero();
    }
    Buffer(Buffer&& other) noexcept { swap(other); }
    Buffer& operator=(Buffer&& other) noexcept {
        swap(other);
        return *this;
    }
    ~Buffer() { ::operator delete(data_, cache_line); }

    void swap(Buffer& other) noexcept {
        T* const data = data_;
        const std::size_t size = size_;
        data_ = other.data_, size_ = other.size_;
        other.data_ = data, other.size_ = size;
    }
    void zero() {
        if (size_) std::memset(static_cast<void*>(data_), 0, size_ * sizeof(T));
    }
    void copy_from(const void* from) {
        if (size_) std::memcpy(static_cast<void*>(data_), from, size_ * sizeof(T));
    }

    T& operator[](std::size_t i) {
        assert(i < size_);
        return data_[i];
    }
    const T& operator[](std::size_t i) const {
        assert(i < size_);
        return data_[i];
    }
    T* data() { return data_; }
    const T* data() const { return data_; }
    T* begin() { return data_; }
    T* end() { return data_ + size_; }
    const T* begin() const { return data_; }
    const T* end() const { return data_ + size_; }
    std::size_t size() const { return size_; }

  private:
    static constexpr std::align_val_t cache_line{64};
    T* data_ = nullptr;
    std::size_t size_ = 0;
};

}  // namespace gridlane::GRIDLANE_ISA
