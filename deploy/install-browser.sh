#!/bin/sh
# Finds or installs a Chromium for the page tests. The Makefile runs it.
for name in chromium chromium-browser google-chrome; do
    command -v "$name" >/dev/null && exit 0
done

echo "Installing Chromium for the page tests"
if [ "$(id -u)" = 0 ] && grep -qs '^ID=debian' /etc/os-release; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq && apt-get install -qq --no-install-recommends chromium >/dev/null && exit 0
fi
.venv/bin/playwright install --only-shell chromium >.venv/browser.log 2>&1 && exit 0
echo "Playwright could not download it: see .venv/browser.log"
exit 1
