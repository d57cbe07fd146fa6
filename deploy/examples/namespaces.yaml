# Three kinds of data on one node. To a Redis client they are the databases 0, 1 and 2.
node:
  site: east
  data-dir: /var/lib/tombship
namespaces:
  # The bytes of a deleted record leave the disk within an hour.
  - name: accounts
    erase-within: 1h
  # Replies do not wait for the disk, and those that expire soonest make room.
  - name: sessions
    commit: async
    default-ttl: 2h
    max-disk-size: 20GiB
    evict-disk-pct: 60
  # Empty after a restart.
  - name: cache
    storage: memory
    durable-delete: false
    default-ttl: 10m
    max-memory-size: 2GiB
    evict-memory-pct: 60
