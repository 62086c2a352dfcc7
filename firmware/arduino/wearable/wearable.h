// The wearable's logic, with no hardware calls. It needs no clock: Ictal dates the windows.
#pragma once
#include <stdint.h>
#include <stdio.h>
#include <string.h>

// What the sketch provides.
bool readMotion(int16_t xyz[3]);
bool buttonIsDown();
void setBuzzer(bool on);
void publish(const char* message);

class Wearable {
 public:
  // `boot` is random, so that Ictal can tell a restart from a repeat.
  void begin(uint16_t boot, uint32_t now) {
    boot_ = boot;
    sampledAt_ = receiptAt_ = stateAt_ = releasedAt_ = tickedAt_ = chirpedAt_ = now;
  }

  // Call as often as possible. `now` is in milliseconds, and may wrap.
  void tick(uint32_t now) {
    sample(now);
    // Nothing saw the button in a stall, so it may only have been knocked.
    if (now - tickedAt_ > WINDOW) releasedAt_ = now;
    tickedAt_ = now;
    watchButton(now);
    if (now - stateAt_ > LAPSE) state_ = OK_STATE;
    bool unwatched = now - receiptAt_ > PATIENCE;
    // A chirp that falls due in a stall comes late, and is not skipped.
    if (unwatched && now - chirpedAt_ >= 10000) chirpedAt_ = now;
    setBuzzer(state_ == ALARM || (state_ == WARNING && now % 1000 < 250) ||
              (unwatched && now - chirpedAt_ < 50));
  }

  // Call with each message from `down`.
  void hear(const uint8_t* payload, unsigned length, uint32_t now) {
    char text[256];
    if (length >= sizeof text) return;  // `parameters`, which this board has no use for
    memcpy(text, payload, length);
    text[length] = 0;
    bool receipt = strstr(text, "\"type\":\"receipt\"");
    if (receipt) receiptAt_ = now;
    // A receipt that was on its way when the wearer cancelled still says "alarm".
    if (receipt ? cancelsLeft_ > 0 : !strstr(text, "\"type\":\"state\"")) return;
    state_ = strstr(text, "\"state\":\"alarm\"")     ? ALARM
             : strstr(text, "\"state\":\"warning\"") ? WARNING
                                                     : OK_STATE;
    stateAt_ = now;
  }

 private:
  enum State { OK_STATE, WARNING, ALARM };
  static const uint32_t RATE = 25, STEP = 1000 / RATE, PER_WINDOW = 5, WINDOW = STEP * PER_WINDOW;
  static const uint32_t HOLD = 500;        // a knock during a seizure must not cancel it
  static const uint32_t PATIENCE = 45000;  // three receipts missed: nobody is watching
  static const uint32_t LAPSE = 60000;     // a state that nothing repeats is over

  void sample(uint32_t now) {
    uint32_t waited = now - sampledAt_;
    if (waited < STEP) return;
    if (waited > STEP + WINDOW) {  // after a stall, skipped numbers tell Ictal what is missing
      seq_ += (waited + count_ * STEP) / WINDOW;
      count_ = used_ = 0;
      sampledAt_ = now - STEP;
    }
    sampledAt_ += STEP;
    int16_t v[3];
    char* end = values_ + used_;
    size_t room = sizeof values_ - used_;
    used_ += readMotion(v) ? snprintf(end, room, ",[%d,%d,%d]", v[0], v[1], v[2])
                           : snprintf(end, room, ",null");
    if (++count_ < PER_WINDOW) return;
    char message[224];  // a 256-byte packet, less its header and topic
    snprintf(message, sizeof message,
             "{\"boot\":%u,\"seq\":%lu,\"signals\":{\"acc\":"
             "{\"hz\":%u,\"unit\":\"counts\",\"values\":[%s]}}}",
             (unsigned)boot_, (unsigned long)seq_++, (unsigned)RATE, values_ + 1);
    publish(message);
    count_ = used_ = 0;
  }

  void watchButton(uint32_t now) {
    if (!buttonIsDown()) {
      releasedAt_ = now;
      handled_ = false;
    } else if (!handled_ && now - releasedAt_ >= HOLD) {
      handled_ = true;  // once a press: a stuck button must not cancel for ever
      state_ = OK_STATE;
      cancelSeq_ = seq_++;
      cancelsLeft_ = 10;
      cancelDueAt_ = now;
    }
    // QoS 0 may lose it, so it goes ten times under one number, and counts once. Never later:
    // Ictal dates it on arrival, when it could call off another seizure.
    int32_t late = now - cancelDueAt_;
    if (!cancelsLeft_ || late < 0) return;
    cancelsLeft_--;
    cancelDueAt_ += 1000;
    if (late > 1000) return;
    char message[64];
    snprintf(message, sizeof message, "{\"boot\":%u,\"seq\":%lu,\"event\":\"cancel\"}",
             (unsigned)boot_, (unsigned long)cancelSeq_);
    publish(message);
  }

  State state_ = OK_STATE;
  bool handled_ = false;
  uint16_t boot_ = 0;
  uint32_t seq_ = 0, count_ = 0, used_ = 0, cancelSeq_ = 0, cancelsLeft_ = 0;
  uint32_t sampledAt_ = 0, receiptAt_ = 0, stateAt_ = 0, releasedAt_ = 0, cancelDueAt_ = 0;
  uint32_t tickedAt_ = 0, chirpedAt_ = 0;
  char values_[PER_WINDOW * sizeof ",[-32768,-32768,-32768]"];
};
