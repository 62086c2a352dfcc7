# One image for every process of Ictal's own, and for Mosquitto and pg_dump.
FROM python:3.11-slim

ENV ICTAL_CACHE=/opt/ictal ICTAL_HOME=/var/lib/ictal PYTHONUNBUFFERED=1

RUN --mount=type=bind,target=/source,rw \
    pip install --no-cache-dir --constraint /source/constraints.txt /source
RUN python -c "from operations.launcher import programs; programs.find('mosquitto')" \
    && useradd --uid 10001 --user-group --home-dir /var/lib/ictal ictal \
    && install -d -o ictal -g ictal -m 700 /var/lib/ictal /var/lib/certificates

USER 10001:10001
WORKDIR /var/lib/ictal
ENTRYPOINT ["ictal"]
