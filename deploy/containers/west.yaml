# A site of compose.yaml.
node: {site: west, data-dir: /var/lib/tombship}
listen: {resp: "0.0.0.0:6379", http: "0.0.0.0:8480"}
users:
  - {name: default, password-file: /run/secrets/password, roles: [read, write, admin]}
  - {name: east, password-file: /run/secrets/ship-password, roles: [ship], site: east}
destinations:
  - {name: east, url: "http://east:8480", user: west, password-file: /run/secrets/ship-password}
