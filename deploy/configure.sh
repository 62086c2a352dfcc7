#!/bin/sh
# Writes the .env that docker-compose.yml needs, with new secrets, in the working folder.
set -eu

fail() {
    echo "error: $1" >&2
    exit 1
}

secret() {
    od -An -N32 -tx1 /dev/urandom | tr -d ' \n'
}

[ $# -eq 2 ] || fail "usage: deploy/configure.sh DOMAIN EMAIL"
case $1 in
    "" | *[!A-Za-z0-9.-]*) fail "DOMAIN must be a bare host name, such as ictal.example.org" ;;
esac
case $2 in
    *[!A-Za-z0-9.@_+-]*) fail "EMAIL may hold only letters, digits and . @ _ + -" ;;
    ?*@?*) ;;
    *) fail "EMAIL must be an address, for the certificate authority's account" ;;
esac
[ ! -e .env ] || fail ".env exists, and may hold the database's only password. Move it away first."

umask 077
cat > .env <<END
ICTAL_DOMAIN=$1
ICTAL_ACME_EMAIL=$2

# Without these three, nobody is texted or called.
TWILIO_ACCOUNT_SID=
TWILIO_AUTH_TOKEN=
TWILIO_FROM=

ICTAL_SECRET_KEY=$(secret)
ICTAL_METRICS_TOKEN=$(secret)
POSTGRES_PASSWORD=$(secret)
REDIS_PASSWORD=$(secret)
MQTT_PASSWORD=$(secret)
END
echo "Wrote .env. Fill in its Twilio settings, then run: docker compose up --detach --build"
