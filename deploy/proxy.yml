# Traefik's routes: HTTPS to the web server, and MQTT over TLS to the broker.
# The file is a Go template, filled in from the environment that docker-compose.yml sets.
http:
  routers:
    web:
      entryPoints: [https]
      rule: Host(`{{ env "ICTAL_DOMAIN" }}`)
      service: web
      tls: {}
    # Devices that lose their network halfway through a message must not hold the web server's
    # few threads, so their messages are passed on only when whole.
    ingest:
      entryPoints: [https]
      rule: Host(`{{ env "ICTAL_DOMAIN" }}`) && (PathPrefix(`/api/v1/ingest/`) || PathPrefix(`/push/`))
      middlewares: [whole]
      service: web
      tls: {}
  middlewares:
    whole:
      # This is more than Ictal takes, and all in memory, since the proxy has no disk to write to.
      buffering: {maxRequestBodyBytes: 5242880, memRequestBodyBytes: 5242881}
  services:
    web:
      loadBalancer:
        servers:
          - url: http://{{ env "ICTAL_WEB" }}

tcp:
  routers:
    broker:
      entryPoints: [mqtts]
      rule: HostSNI(`*`)  # small boards often send no server name
      service: broker
      tls: {}
  services:
    broker:
      loadBalancer:
        servers:
          - address: {{ env "ICTAL_BROKER" }}

tls:
  options:
    default:
      minVersion: VersionTLS12
      alpnProtocols: [h2, http/1.1, acme-tls/1, mqtt]
  stores:
    default:
{{- if env "ICTAL_TLS_FOLDER" }}
      defaultCertificate:
        certFile: {{ env "ICTAL_TLS_FOLDER" }}/fullchain.pem
        keyFile: {{ env "ICTAL_TLS_FOLDER" }}/privkey.pem
{{- else }}
      defaultGeneratedCert:
        resolver: acme
        domain:
          main: {{ env "ICTAL_DOMAIN" }}
{{- end }}
