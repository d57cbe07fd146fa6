# The member e1 of a site that is a cluster. The other members differ only in `e1` and the rack.
# See clusters.md in the manual.
node:
  site: east
  name: e1
  data-dir: /var/lib/tombship
listen:
  resp: 0.0.0.0:6379
  http: 0.0.0.0:8480
cluster:
  etcd: [http://etcd-a.example.com:2379, http://etcd-b.example.com:2379, http://etcd-c.example.com:2379]
  founders: [e1, e2, e3]
  rack: a
  replication-factor: 2
  advertise-resp: e1.example.com:6379
  advertise-url: http://e1.example.com:8480
  user: member
  password-file: /etc/tombship/member.password
users:
  - {name: app, password-file: /etc/tombship/app.password, roles: [read, write]}
  - {name: operator, password-file: /etc/tombship/operator.password, roles: [read, write, admin]}
  - {name: prometheus, password-file: /etc/tombship/prometheus.password, roles: [metrics]}
  # The members log in to each other as this one. Give its password to no other site.
  - {name: member, password-file: /etc/tombship/member.password, roles: [ship], site: east}
namespaces:
  - name: default
