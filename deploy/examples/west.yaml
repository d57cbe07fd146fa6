# One of two active-active datacenters, with TLS and logins. See datacenters.md in the manual.
node:
  site: west
  data-dir: /var/lib/tombship
listen:
  resp: 0.0.0.0:6379
  http: 0.0.0.0:8480
tls:
  cert: /etc/tombship/west.crt
  key: /etc/tombship/west.key
  ca: /etc/tombship/ca.crt
users:
  - {name: app, password-file: /etc/tombship/app.password, roles: [read, write]}
  - {name: operator, password-file: /etc/tombship/operator.password, roles: [read, write, admin]}
  - {name: prometheus, password-file: /etc/tombship/prometheus.password, roles: [metrics]}
  # The other site logs in with its certificate, and can ship only under its own name.
  - {name: east, certificate-name: east.example.com, roles: [ship], site: east}
namespaces:
  - name: default
destinations:
  - name: east
    url: https://east.example.com:8480
