# Every process reads the same data directory, so replicas repeat values. The rules take max or min, never sum.
groups:
  - name: mfactor
    rules:
      - alert: MfactorDown
        expr: up{job=~"mfactor.*"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.job }}."
          runbook: docs/runbook.md#mfactordown
      - alert: MfactorServiceStalled
        expr: max by (service) (mfactor_service_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.service }} service is not doing its work."
          runbook: docs/runbook.md#mfactorservicestalled
      - alert: MfactorBrokerDown
        expr: min(mfactor_broker_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The broker does not answer."
          runbook: docs/runbook.md#mfactorbrokerdown
      - alert: MfactorNoWorkers
        expr: max(mfactor_workers_consuming) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No worker takes messages."
          runbook: docs/runbook.md#mfactornoworkers
      - alert: MfactorErrors
        # One error is in the window for five minutes, so only errors that keep coming last for fifteen.
        expr: >-
          max(increase(mfactor_service_errors_total[5m])) > 0 or
          max(increase(mfactor_tasks_total{outcome="storage_error"}[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Work keeps failing, most often for a full disk."
          runbook: docs/runbook.md#mfactorerrors
      - alert: MfactorDiskLow
        expr: min(mfactor_free_bytes) < 2e9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Less than 2 GB are free for the data directory."
          runbook: docs/runbook.md#mfactordisklow
      - alert: MfactorBacklog
        expr: max(mfactor_pending_days) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Recent days have lacked their results for an hour."
          runbook: docs/runbook.md#mfactorbacklog
      - alert: MfactorTaskGivenUp
        expr: max(mfactor_given_up_tasks) > 0
        labels: { severity: critical }
        annotations:
          summary: "A task failed repeatedly and was given up."
          runbook: docs/runbook.md#mfactortaskgivenup
      - alert: MfactorInboxStuck
        expr: max(mfactor_inbox_files) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The inbox has not been empty for an hour."
          runbook: docs/runbook.md#mfactorinboxstuck
      - alert: MfactorFileQuarantined
        expr: max(mfactor_quarantined_files) > 0
        labels: { severity: warning }
        annotations:
          summary: "Files are in quarantine."
          runbook: docs/runbook.md#mfactorfilequarantined
      - alert: MfactorRecordDamaged
        expr: max(increase(mfactor_damaged_records_total[6h])) > 0
        labels: { severity: critical }
        annotations:
          summary: "An Avro file was found damaged and set aside."
          runbook: docs/runbook.md#mfactorrecorddamaged
      - alert: MfactorReferenceMissing
        expr: min(mfactor_monitor_enabled{monitor="scanner"}) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A reference measurement is missing, so nothing is fitted."
          runbook: docs/runbook.md#mfactorreferencemissing
      - alert: MfactorMeasurementRefused
        expr: max(mfactor_refused_measurements) > 0
        labels: { severity: warning }
        annotations:
          summary: "An archived measurement cannot be divided by its reference."
          runbook: docs/runbook.md#mfactormeasurementrefused
      - alert: MfactorNoMeasurements
        expr: >-
          max(mfactor_clock_timestamp_seconds) -
          max(mfactor_newest_measurement_timestamp_seconds) > 2 * 86400
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: warning }
        annotations:
          summary: "No measurement for two days."
          runbook: docs/runbook.md#mfactornomeasurements
      # It stands for all that follows from it, which is silenced by `unless`.
      - alert: MfactorFeedDead
        expr: max(mfactor_feed_dead) == 1
        labels: { severity: critical }
        annotations:
          summary: "Measurements have stopped for so long that no delivery is made."
          runbook: docs/runbook.md#mfactorfeeddead
      - alert: MfactorFitFailed
        expr: max(mfactor_fit_failed) > 0
        labels: { severity: warning }
        annotations:
          summary: "The newest thickness fit failed and is not used."
          runbook: docs/runbook.md#mfactorfitfailed
      - alert: MfactorFitOld
        expr: >-
          max(mfactor_fit_age_days) > 42
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: warning }
        annotations:
          summary: "No usable thickness fit for six weeks."
          runbook: docs/runbook.md#mfactorfitold
      - alert: MfactorDeliveryHeld
        expr: >-
          max(mfactor_held_deliveries) > 0
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: critical }
        annotations:
          summary: "A delivery is held, and nothing of it is published."
          runbook: docs/runbook.md#mfactordeliveryheld
      - alert: MfactorDeliveryOverdue
        expr: >-
          max(mfactor_delivery_due) > 0
          unless on () max(mfactor_feed_dead) == 1
        for: 2h
        labels: { severity: critical }
        annotations:
          summary: "A delivery has been due for two hours."
          runbook: docs/runbook.md#mfactordeliveryoverdue
      - alert: MfactorDeliveryOutdated
        expr: max(mfactor_affected_error_ratio) >= 0.003
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "A published delivery is 0.3 % or more from what today's inputs give."
          runbook: docs/runbook.md#mfactordeliveryoutdated
      - alert: MfactorDeliveriesWrong
        expr: max(mfactor_affected_error_ratio) >= 0.02
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "A published delivery is 2 % or more from what today's inputs give."
          runbook: docs/runbook.md#mfactordeliverieswrong
      - alert: MfactorWithdrawalUnreplaced
        expr: max(mfactor_unreplaced_withdrawals) > 0
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "A delivery is withdrawn, and nothing has replaced it."
          runbook: docs/runbook.md#mfactorwithdrawalunreplaced
      - alert: MfactorPublishedIncomplete
        expr: max(mfactor_published_incomplete) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "published/ lacks files of a delivery."
          runbook: docs/runbook.md#mfactorpublishedincomplete
      - alert: MfactorDestinationBehind
        expr: max by (destination) (mfactor_destination_backlog) > 0
        for: 30m
        labels: { severity: critical }
        annotations:
          summary: "Deliveries or withdrawals are not reaching {{ $labels.destination }}."
          runbook: docs/runbook.md#mfactordestinationbehind
      - alert: MfactorConfigurationUnusable
        expr: max(mfactor_configuration_unusable) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "An edit of the configuration or the key data cannot be used."
          runbook: docs/runbook.md#mfactorconfigurationunusable
      - alert: MfactorModelSetAside
        expr: max(mfactor_stand_in{table="instrument_model"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The instrument model no longer holds, and is not used."
          runbook: docs/runbook.md#mfactormodelsetaside
      - alert: MfactorDeliveryWithoutData
        expr: >-
          max(mfactor_delivery_unmeasured_days) >= 7
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: warning }
        annotations:
          summary: "The newest delivery is predicted throughout."
          runbook: docs/runbook.md#mfactordeliverywithoutdata
      - alert: MfactorDeliveryWarnings
        expr: >-
          max(mfactor_delivery_warnings) > 0
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: warning }
        annotations:
          summary: "The newest delivery has a warning, so it could be off by 0.3 % or more."
          runbook: docs/runbook.md#mfactordeliverywarnings
      - alert: MfactorDeliveryLargeError
        expr: >-
          max(mfactor_published_error_ratio) >= 0.02
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: critical }
        annotations:
          summary: "The published correction could be off by 2 % or more."
          runbook: docs/runbook.md#mfactordeliverylargeerror
      - alert: MfactorLongExtrapolation
        expr: >-
          max by (path) (mfactor_extrapolation_days) > 14
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.path }} is extrapolated over more than two weeks."
          runbook: docs/runbook.md#mfactorlongextrapolation
      - alert: MfactorValidityEnding
        expr: >-
          max(mfactor_published_validity_end_timestamp_seconds) -
          max(mfactor_clock_timestamp_seconds) < 14 * 86400
          unless on () max(mfactor_feed_dead) == 1
        labels: { severity: critical }
        annotations:
          summary: "The published files run out within two weeks."
          runbook: docs/runbook.md#mfactorvalidityending
      - alert: MfactorSlitFunctionChanged
        expr: max by (channel, line, kind) (mfactor_isrf_alert) > 0
        labels: { severity: warning }
        annotations:
          summary: "The slit function shows a {{ $labels.kind }} in channel {{ $labels.channel }}."
          runbook: docs/runbook.md#mfactorslitfunctionchanged
      - alert: MfactorSolarReferenceUnusable
        expr: max(mfactor_isrf_reference_unusable) > 0
        labels: { severity: warning }
        annotations:
          summary: "The configured solar reference cannot be read."
          runbook: docs/runbook.md#mfactorsolarreferenceunusable
      - alert: MfactorGomeDiffuserTrend
        expr: max by (channel) (mfactor_gome_trend_significant{quantity="diffuser"}) > 0
        labels: { severity: info }
        annotations:
          summary: "GOME's diffuser has a significant trend in channel {{ $labels.channel }}."
          runbook: docs/runbook.md#mfactorgomediffusertrend
