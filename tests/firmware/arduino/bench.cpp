// Runs the whole sketch. Each line in is "MILLISECONDS X Y Z BUTTON", or a message from `down`.
// The answer is whatever was published, and then the buzzer: 0 or 1.
#include <sstream>
#include <string>

#include "wearable.ino"

int main() {
  setup();
  for (std::string line; std::getline(std::cin, line);) {
    uint32_t elapsed = 0;
    if (line[0] == '{') {
      mqtt.callback(nullptr, (uint8_t*)line.data(), line.size());
    } else {
      std::istringstream(line) >> elapsed >> Wire.xyz[0] >> Wire.xyz[1] >> Wire.xyz[2] >> buttonDown;
    }
    clockNow += elapsed;
    loop();
    std::cout << buzzing << std::endl;
  }
}
