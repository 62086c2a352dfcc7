// An Ictal wearable: ESP32 or ESP8266, MPU-6050, active buzzer, cancel button.
// NOT YET TRIED ON A BOARD. Wiring and calibration are in docs/guides/boards.md.
#ifdef ESP8266
#include <ESP8266WiFi.h>
#else
#include <WiFi.h>
#endif
#include <PubSubClient.h>
#include <Wire.h>

#include "wearable.h"

#define WIFI_NAME "your network"
#define WIFI_PASSWORD "its password"
// From the device's page in the admin.
#define ICTAL_HOST "ictal.local"
#define ICTAL_PORT 1883
#define ICTAL_USERNAME "USERNAME"
#define ICTAL_PASSWORD "PASSWORD"
#define ICTAL_TOPIC "ictal/v1/SHARD/USERNAME"

const uint8_t BUZZER_PIN = 13, BUTTON_PIN = 14, MPU = 0x68;

WiFiClient network;
PubSubClient mqtt(network);
Wearable wearable;

void setRegister(uint8_t address, uint8_t value) {
  Wire.beginTransmission(MPU);
  Wire.write(address);
  Wire.write(value);
  Wire.endTransmission();
}

void startSensor() {
  setRegister(0x6B, 0x00);  // wake
  setRegister(0x1A, 0x05);  // pass up to 10 Hz, for sampling at 25 Hz
  setRegister(0x1C, 0x10);  // ±8 g: 4,096 counts to 1 g
}

bool readMotion(int16_t xyz[3]) {
  Wire.beginTransmission(MPU);
  Wire.write(0x3B);
  if (Wire.endTransmission(false) || Wire.requestFrom(MPU, (uint8_t)6) != 6) return false;
  for (int axis = 0; axis < 3; axis++) {
    int high = Wire.read();
    xyz[axis] = high << 8 | Wire.read();
  }
  if (xyz[0] || xyz[1] || xyz[2]) return true;
  startSensor();  // after losing power it sleeps, and reads 0
  return false;
}

bool buttonIsDown() { return digitalRead(BUTTON_PIN) == LOW; }
void setBuzzer(bool on) { digitalWrite(BUZZER_PIN, on); }
void publish(const char* message) { mqtt.publish(ICTAL_TOPIC "/up", message); }

void setup() {
  pinMode(BUZZER_PIN, OUTPUT);
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  Wire.begin();
  startSensor();
  WiFi.mode(WIFI_STA);
  WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
  mqtt.setServer(ICTAL_HOST, ICTAL_PORT);
  mqtt.setSocketTimeout(2);
  mqtt.setCallback([](char*, uint8_t* data, unsigned size) { wearable.hear(data, size, millis()); });
  wearable.begin(random(65536), millis());
}

void loop() {
  static uint32_t triedAt = 0;
  // Connecting blocks, so leave time between tries for the button and the buzzer.
  if (!mqtt.loop() && WiFi.status() == WL_CONNECTED && millis() - triedAt > 3000) {
    if (mqtt.connect(ICTAL_USERNAME, ICTAL_USERNAME, ICTAL_PASSWORD)) {
      mqtt.subscribe(ICTAL_TOPIC "/down");
    }
    triedAt = millis();
  }
  wearable.tick(millis());
  delay(1);
}
