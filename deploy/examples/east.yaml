# One of two active-active datacenters, with TLS and logins. See datacenters.md in the manual.
node:
  site: east
  data-dir: /var/lib/tombship
listen:
  resp: 0.0.0.0:6379
  http: 0.0.0.0:8480
tls:
  cert: /etc/tombship/east.crt
  key: /etc/tombship/east.key
  ca: /etc/tombship/ca.crt
users:
  - {name: app, password-file: /etc/tombship/app.password, roles: [read, write]}
  - {name: operator, password-file: /etc/tombship/operator.password, roles: [read, write, admin]}
  - {name: prometheus, password-file: /etc/tombship/prometheus.password, roles: [metrics]}
  # The other site logs in with its certificate, and can ship only under its own name.
  - {name: west, certificate-name: west.example.com, roles: [ship], site: west}
namespaces:
  - name: default
destinations:
  - name: west
    url: https://west.example.com:8480
