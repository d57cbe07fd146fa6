# A Prometheus configuration for two nodes. The alerts and the dashboard expect this job's name.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tombship
    static_configs:
      - targets: [east.example.com:8480, west.example.com:8480]
    # For nodes with `tls`, and with a user that has the role `metrics`:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/tombship-ca.crt}
    # basic_auth: {username: prometheus, password_file: /etc/prometheus/tombship-password}
