# Prometheus alert rules for blkheat. Name this file under rule_files.
groups:
  - name: blkheat
    rules:
      - alert: DiskFailsOrHangs
        expr: max_over_time(blkheat_finding{severity="critical"}[5m])
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.device }} of {{ $labels.instance }}"
          description: "Run `blkheat why` on the host's archive for the cause and the cure."
      - alert: DiskIsSlow
        expr: blkheat_finding{severity="warning"}
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.device }} of {{ $labels.instance }}"
          description: "Run `blkheat why` on the host for the cause and the cure."
      # A short burst of errors can end between two scrapes, and then only this counter shows it.
      - alert: DiskHadErrors
        expr: increase(blkheat_failed_requests_total[10m]) > 0 or (blkheat_failed_requests_total unless blkheat_failed_requests_total offset 10m)
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.status }} on {{ $labels.device }} of {{ $labels.instance }}"
      - alert: BlkheatCannotRecord
        expr: blkheat_archive_writable == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "blkheat cannot write its archive on {{ $labels.instance }}"
