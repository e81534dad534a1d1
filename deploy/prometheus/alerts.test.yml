# promtool test rules alerts.test.yml. Each series is calm for three hours, then bad for three.
rule_files: [alerts.yml]
evaluation_interval: 5m
tests:
  - name: MfactorDown
    interval: 5m
    input_series:
      - { series: 'up{job="mfactor"}', values: 1x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorDown, eval_time: 175m }
      - alertname: MfactorDown
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical", job: "mfactor" }
            exp_annotations:
              summary: "Prometheus cannot scrape mfactor."
              runbook: docs/runbook.md#mfactordown
  - name: MfactorServiceStalled
    interval: 5m
    input_series:
      - { series: 'mfactor_service_up{service="ingest"}', values: 1x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorServiceStalled, eval_time: 175m }
      - alertname: MfactorServiceStalled
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical", service: "ingest" }
            exp_annotations:
              summary: "The ingest service is not doing its work."
              runbook: docs/runbook.md#mfactorservicestalled
  - name: MfactorBrokerDown
    interval: 5m
    input_series:
      - { series: 'mfactor_broker_up', values: 1x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorBrokerDown, eval_time: 175m }
      - alertname: MfactorBrokerDown
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "The broker does not answer."
              runbook: docs/runbook.md#mfactorbrokerdown
  - name: MfactorNoWorkers
    interval: 5m
    input_series:
      - { series: 'mfactor_workers_consuming', values: 2x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorNoWorkers, eval_time: 175m }
      - alertname: MfactorNoWorkers
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "No worker takes messages."
              runbook: docs/runbook.md#mfactornoworkers
  - name: MfactorErrors
    interval: 1m
    input_series:
      # One error after an hour, and then one a minute from the third hour on.
      - { series: 'mfactor_service_errors_total{service="deliver"}', values: 3x60 4x119 4+1x180 }
    alert_rule_test:
      - { alertname: MfactorErrors, eval_time: 65m }
      - { alertname: MfactorErrors, eval_time: 75m }
      - { alertname: MfactorErrors, eval_time: 175m }
      - alertname: MfactorErrors
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "Work keeps failing, most often for a full disk."
              runbook: docs/runbook.md#mfactorerrors
  - name: MfactorDiskLow
    interval: 5m
    input_series:
      - { series: 'mfactor_free_bytes', values: 9e9x36 1e9x48 }
    alert_rule_test:
      - { alertname: MfactorDiskLow, eval_time: 175m }
      - alertname: MfactorDiskLow
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "Less than 2 GB are free for the data directory."
              runbook: docs/runbook.md#mfactordisklow
  - name: MfactorBacklog
    interval: 5m
    input_series:
      - { series: 'mfactor_pending_days', values: 0x36 3x36 }
    alert_rule_test:
      - { alertname: MfactorBacklog, eval_time: 175m }
      - alertname: MfactorBacklog
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "Recent days have lacked their results for an hour."
              runbook: docs/runbook.md#mfactorbacklog
  - name: MfactorTaskGivenUp
    interval: 5m
    input_series:
      - { series: 'mfactor_given_up_tasks', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorTaskGivenUp, eval_time: 175m }
      - alertname: MfactorTaskGivenUp
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "A task failed repeatedly and was given up."
              runbook: docs/runbook.md#mfactortaskgivenup
  - name: MfactorInboxStuck
    interval: 5m
    input_series:
      - { series: 'mfactor_inbox_files', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorInboxStuck, eval_time: 175m }
      - alertname: MfactorInboxStuck
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The inbox has not been empty for an hour."
              runbook: docs/runbook.md#mfactorinboxstuck
  - name: MfactorFileQuarantined
    interval: 5m
    input_series:
      - { series: 'mfactor_quarantined_files', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorFileQuarantined, eval_time: 175m }
      - alertname: MfactorFileQuarantined
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "Files are in quarantine."
              runbook: docs/runbook.md#mfactorfilequarantined
  - name: MfactorRecordDamaged
    interval: 5m
    input_series:
      - { series: 'mfactor_damaged_records_total', values: 1x36 1+1x36 }
    alert_rule_test:
      - { alertname: MfactorRecordDamaged, eval_time: 175m }
      - alertname: MfactorRecordDamaged
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "An Avro file was found damaged and set aside."
              runbook: docs/runbook.md#mfactorrecorddamaged
  - name: MfactorReferenceMissing
    interval: 5m
    input_series:
      - { series: 'mfactor_monitor_enabled{monitor="scanner"}', values: 1x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorReferenceMissing, eval_time: 175m }
      - alertname: MfactorReferenceMissing
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "A reference measurement is missing, so nothing is fitted."
              runbook: docs/runbook.md#mfactorreferencemissing
  - name: MfactorMeasurementRefused
    interval: 5m
    input_series:
      - { series: 'mfactor_refused_measurements', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorMeasurementRefused, eval_time: 175m }
      - alertname: MfactorMeasurementRefused
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "An archived measurement cannot be divided by its reference."
              runbook: docs/runbook.md#mfactormeasurementrefused
  - name: MfactorNoMeasurements
    interval: 5m
    input_series:
      - { series: 'mfactor_clock_timestamp_seconds', values: 86400x36 300000x36 }
      - { series: 'mfactor_newest_measurement_timestamp_seconds', values: 0x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorNoMeasurements, eval_time: 175m }
      - alertname: MfactorNoMeasurements
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "No measurement for two days."
              runbook: docs/runbook.md#mfactornomeasurements
  - name: MfactorFeedDead
    interval: 5m
    input_series:
      - { series: 'mfactor_feed_dead', values: 0x36 1x36 }
      - { series: 'mfactor_clock_timestamp_seconds', values: 9e8x72 }
      - { series: 'mfactor_newest_measurement_timestamp_seconds', values: 0x72 }
      - { series: 'mfactor_published_validity_end_timestamp_seconds', values: 0x72 }
      - { series: 'mfactor_fit_age_days', values: 99x72 }
      - { series: 'mfactor_held_deliveries', values: 1x72 }
      - { series: 'mfactor_delivery_unmeasured_days', values: 7x72 }
      - { series: 'mfactor_delivery_warnings', values: 1x72 }
      - { series: 'mfactor_published_error_ratio', values: 0.03x72 }
      - { series: 'mfactor_extrapolation_days{path="M_DL"}', values: 60x72 }
    promql_expr_test:
      - { expr: count(ALERTS), eval_time: 175m, exp_samples: [{ value: 8 }] }
      - { expr: count(ALERTS), eval_time: 6h, exp_samples: [{ value: 1 }] }
    alert_rule_test:
      - { alertname: MfactorFeedDead, eval_time: 175m }
      - alertname: MfactorFeedDead
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "Measurements have stopped for so long that no delivery is made."
              runbook: docs/runbook.md#mfactorfeeddead
  - name: MfactorFitFailed
    interval: 5m
    input_series:
      - { series: 'mfactor_fit_failed', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorFitFailed, eval_time: 175m }
      - alertname: MfactorFitFailed
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The newest thickness fit failed and is not used."
              runbook: docs/runbook.md#mfactorfitfailed
  - name: MfactorFitOld
    interval: 5m
    input_series:
      - { series: 'mfactor_fit_age_days', values: 21x36 43x36 }
    alert_rule_test:
      - { alertname: MfactorFitOld, eval_time: 175m }
      - alertname: MfactorFitOld
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "No usable thickness fit for six weeks."
              runbook: docs/runbook.md#mfactorfitold
  - name: MfactorDeliveryHeld
    interval: 5m
    input_series:
      - { series: 'mfactor_held_deliveries', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryHeld, eval_time: 175m }
      - alertname: MfactorDeliveryHeld
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "A delivery is held, and nothing of it is published."
              runbook: docs/runbook.md#mfactordeliveryheld
  - name: MfactorDeliveryOverdue
    interval: 5m
    input_series:
      - { series: 'mfactor_delivery_due', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryOverdue, eval_time: 175m }
      - alertname: MfactorDeliveryOverdue
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "A delivery has been due for two hours."
              runbook: docs/runbook.md#mfactordeliveryoverdue
  - name: MfactorDeliveryOutdated
    interval: 5m
    input_series:
      - { series: 'mfactor_affected_error_ratio', values: 0.001x36 0.004x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryOutdated, eval_time: 175m }
      - alertname: MfactorDeliveryOutdated
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "A published delivery is 0.3 % or more from what today's inputs give."
              runbook: docs/runbook.md#mfactordeliveryoutdated
  - name: MfactorDeliveriesWrong
    interval: 5m
    input_series:
      - { series: 'mfactor_affected_error_ratio', values: 0.004x36 0.03x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveriesWrong, eval_time: 175m }
      - alertname: MfactorDeliveriesWrong
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "A published delivery is 2 % or more from what today's inputs give."
              runbook: docs/runbook.md#mfactordeliverieswrong
  - name: MfactorWithdrawalUnreplaced
    interval: 5m
    input_series:
      - { series: 'mfactor_unreplaced_withdrawals', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorWithdrawalUnreplaced, eval_time: 175m }
      - alertname: MfactorWithdrawalUnreplaced
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "A delivery is withdrawn, and nothing has replaced it."
              runbook: docs/runbook.md#mfactorwithdrawalunreplaced
  - name: MfactorPublishedIncomplete
    interval: 5m
    input_series:
      - { series: 'mfactor_published_incomplete', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorPublishedIncomplete, eval_time: 175m }
      - alertname: MfactorPublishedIncomplete
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "published/ lacks files of a delivery."
              runbook: docs/runbook.md#mfactorpublishedincomplete
  - name: MfactorDestinationBehind
    interval: 5m
    input_series:
      - { series: 'mfactor_destination_backlog{destination="a"}', values: 0x36 1x48 }
    alert_rule_test:
      - { alertname: MfactorDestinationBehind, eval_time: 175m }
      - alertname: MfactorDestinationBehind
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical", destination: "a" }
            exp_annotations:
              summary: "Deliveries or withdrawals are not reaching a."
              runbook: docs/runbook.md#mfactordestinationbehind
  - name: MfactorConfigurationUnusable
    interval: 5m
    input_series:
      - { series: 'mfactor_configuration_unusable', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorConfigurationUnusable, eval_time: 175m }
      - alertname: MfactorConfigurationUnusable
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "An edit of the configuration or the key data cannot be used."
              runbook: docs/runbook.md#mfactorconfigurationunusable
  - name: MfactorModelSetAside
    interval: 5m
    input_series:
      - { series: 'mfactor_stand_in{table="etalon"}', values: 1x73 }
      - { series: 'mfactor_stand_in{table="instrument_model"}', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorModelSetAside, eval_time: 175m }
      - alertname: MfactorModelSetAside
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The instrument model no longer holds, and is not used."
              runbook: docs/runbook.md#mfactormodelsetaside
  - name: MfactorDeliveryWithoutData
    interval: 5m
    input_series:
      - { series: 'mfactor_delivery_unmeasured_days', values: 1x36 7x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryWithoutData, eval_time: 175m }
      - alertname: MfactorDeliveryWithoutData
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The newest delivery is predicted throughout."
              runbook: docs/runbook.md#mfactordeliverywithoutdata
  - name: MfactorDeliveryWarnings
    interval: 5m
    input_series:
      - { series: 'mfactor_delivery_warnings', values: 0x36 2x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryWarnings, eval_time: 175m }
      - alertname: MfactorDeliveryWarnings
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The newest delivery has a warning, so it could be off by 0.3 % or more."
              runbook: docs/runbook.md#mfactordeliverywarnings
  - name: MfactorDeliveryLargeError
    interval: 5m
    input_series:
      - { series: 'mfactor_published_error_ratio', values: 0.019x36 0.03x36 }
    alert_rule_test:
      - { alertname: MfactorDeliveryLargeError, eval_time: 175m }
      - alertname: MfactorDeliveryLargeError
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "The published correction could be off by 2 % or more."
              runbook: docs/runbook.md#mfactordeliverylargeerror
  - name: MfactorLongExtrapolation
    interval: 5m
    input_series:
      - { series: 'mfactor_extrapolation_days{path="M_DN"}', values: 9x36 15x36 }
    alert_rule_test:
      - { alertname: MfactorLongExtrapolation, eval_time: 175m }
      - alertname: MfactorLongExtrapolation
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning", path: "M_DN" }
            exp_annotations:
              summary: "M_DN is extrapolated over more than two weeks."
              runbook: docs/runbook.md#mfactorlongextrapolation
  - name: MfactorValidityEnding
    interval: 5m
    input_series:
      - { series: 'mfactor_published_validity_end_timestamp_seconds', values: 2400000x36 1000000x36 }
      - { series: 'mfactor_clock_timestamp_seconds', values: 0x36 0x36 }
    alert_rule_test:
      - { alertname: MfactorValidityEnding, eval_time: 175m }
      - alertname: MfactorValidityEnding
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: "The published files run out within two weeks."
              runbook: docs/runbook.md#mfactorvalidityending
  - name: MfactorSlitFunctionChanged
    interval: 5m
    input_series:
      - { series: 'mfactor_isrf_alert{channel="1",line="277-282.5",kind="drift"}', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorSlitFunctionChanged, eval_time: 175m }
      - alertname: MfactorSlitFunctionChanged
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning", channel: "1", line: "277-282.5", kind: "drift" }
            exp_annotations:
              summary: "The slit function shows a drift in channel 1."
              runbook: docs/runbook.md#mfactorslitfunctionchanged
  - name: MfactorSolarReferenceUnusable
    interval: 5m
    input_series:
      - { series: 'mfactor_isrf_reference_unusable', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorSolarReferenceUnusable, eval_time: 175m }
      - alertname: MfactorSolarReferenceUnusable
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: "The configured solar reference cannot be read."
              runbook: docs/runbook.md#mfactorsolarreferenceunusable
  - name: MfactorGomeDiffuserTrend
    interval: 5m
    input_series:
      - { series: 'mfactor_gome_trend_significant{channel="2",quantity="diffuser"}', values: 0x36 1x36 }
    alert_rule_test:
      - { alertname: MfactorGomeDiffuserTrend, eval_time: 175m }
      - alertname: MfactorGomeDiffuserTrend
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: "info", channel: "2" }
            exp_annotations:
              summary: "GOME's diffuser has a significant trend in channel 2."
              runbook: docs/runbook.md#mfactorgomediffusertrend
