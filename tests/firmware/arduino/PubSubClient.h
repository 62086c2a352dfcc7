// Prints what the sketch publishes. The test carries it to the real broker.
#pragma once
#include "WiFi.h"

struct PubSubClient {
  void (*callback)(char*, uint8_t*, unsigned) = nullptr;
  bool connected = false;
  explicit PubSubClient(WiFiClient&) {}
  void setServer(const char*, int) {}
  void setSocketTimeout(int) {}
  void setCallback(decltype(callback) given) { callback = given; }
  bool connect(const char*, const char*, const char*) { return connected = true; }
  void subscribe(const char*) {}
  bool loop() { return connected; }
  void publish(const char*, const char* message) {
    if (connected) std::cout << message << "\n";
  }
};
