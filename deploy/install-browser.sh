#!/bin/sh
# Finds or installs a Chromium for the page tests. The Makefile runs it.
command -v chromium-headless-shell >/dev/null && exit 0

# The headless shell is worth having beside a whole Chromium, which is several times slower.
if [ "$(id -u)" = 0 ] && grep -qs '^ID=debian' /etc/os-release; then
    echo "Installing Chromium for the page tests"
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq
    for name in chromium-headless-shell chromium; do
        apt-get install -qq --no-install-recommends "$name" >/dev/null && exit 0
    done
fi
for name in chromium chromium-browser google-chrome; do
    command -v "$name" >/dev/null && exit 0
done

echo "Downloading Chromium for the page tests"
.venv/bin/playwright install --only-shell chromium >.venv/browser.log 2>&1 && exit 0
echo "Playwright could not download it: see .venv/browser.log"
exit 1
