// An MPU-6050 on the I2C bus: six bytes, high byte first.
#pragma once
#include <cstdint>

inline struct {
  int xyz[3], position;
  void begin() {}
  void beginTransmission(uint8_t) {}
  void write(uint8_t) {}
  int endTransmission(bool = true) { return 0; }
  int requestFrom(uint8_t, uint8_t size) { return position = 0, size; }
  int read() {
    int at = position++;
    return xyz[at / 2] >> (at % 2 ? 0 : 8) & 0xFF;
  }
} Wire;
