# A node that publishes every change to a compacted topic. See kafka.md in the manual.
node:
  site: east
  data-dir: /var/lib/tombship
destinations:
  - name: events
    ignore-sets: [session]
    kafka:
      brokers: kafka-1.example.com:9093,kafka-2.example.com:9093
      topic: changes
      create-topic: true
      properties:
        security.protocol: SASL_SSL
        sasl.mechanism: PLAIN
        sasl.username: tombship
      property-files:
        sasl.password: /etc/tombship/kafka.password
