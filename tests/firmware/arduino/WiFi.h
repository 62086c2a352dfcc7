// Just enough of the Arduino core to run the sketch on this machine. See bench.cpp.
#pragma once
#include <cstdint>
#include <iostream>

enum { LOW, OUTPUT, INPUT_PULLUP, WIFI_STA, WL_CONNECTED };
// The count of milliseconds wraps 20 s into every test.
inline uint32_t clockNow = UINT32_MAX - 20000;
inline bool buttonDown, buzzing;

inline uint32_t millis() { return clockNow; }
inline void delay(int) {}
inline long random(long below) { return below - 1; }
inline void pinMode(int, int) {}
inline int digitalRead(int) { return !buttonDown; }
inline void digitalWrite(int, bool on) { buzzing = on; }

struct WiFiClient {};
inline struct {
  void mode(int) {}
  void begin(const char*, const char*) {}
  int status() { return WL_CONNECTED; }
} WiFi;
