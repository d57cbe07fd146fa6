# A site of compose.yaml.
node: {site: east, data-dir: /var/lib/tombship}
listen: {resp: "0.0.0.0:6379", http: "0.0.0.0:8480"}
users:
  - {name: default, password-file: /run/secrets/password, roles: [read, write, admin]}
  - {name: west, password-file: /run/secrets/ship-password, roles: [ship], site: west}
destinations:
  - {name: west, url: "http://west:8480", user: east, password-file: /run/secrets/ship-password}
