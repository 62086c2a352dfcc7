# Traefik's routes: HTTPS to the web server, and MQTT over TLS to the broker.
# The file is a Go template, filled in from the environment that docker-compose.yml sets.
http:
  routers:
    web:
      entryPoints: [https]
      rule: Host(`{{ env "ICTAL_DOMAIN" }}`)
      service: web
      tls: {}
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
