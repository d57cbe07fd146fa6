# One node on loopback, with no login. The package starts from this file.
node:
  # Other sites will know this one by this name.
  site: local
  data-dir: /var/lib/tombship
listen:
  resp: 127.0.0.1:6379
  http: 127.0.0.1:8480
namespaces:
  - name: default
