# An example. The addresses are reserved ones that reach nobody: put in your own.
global:
  smtp_smarthost: mail.example.invalid:587
  smtp_from: mfactor@example.invalid

route:
  receiver: mail
  group_by: [alertname]
  group_wait: 30s
  repeat_interval: 12h
  routes:
    # What is critical goes to the webhook as well.
    - { matchers: [severity = critical], receiver: webhook, continue: true }
    - { receiver: mail }

receivers:
  - name: mail
    email_configs:
      - { to: operators@example.invalid, send_resolved: true }
  - name: webhook
    webhook_configs:
      - { url: "http://pager.example.invalid/alerts", send_resolved: true }
