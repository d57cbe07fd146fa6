# One node on loopback, with no login. The package starts from this file.
node:
  # Choose the name before the first start: other sites will know this one by it.
  site: local
  data-dir: /var/lib/tombship
listen:
  resp: 127.0.0.1:6379
  http: 127.0.0.1:8480
namespaces:
  - name: default
