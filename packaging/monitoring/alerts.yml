# Prometheus alert rules for blkheat. Name this file under rule_files.
groups:
  - name: blkheat
    rules:
      - alert: DiskFailsOrHangs
        expr: max_over_time(blkheat_finding{severity="critical"}[5m])
        labels:
          severity: critical
        # The culprit is looked up, and is no label of the alert, so that a change of it does not restart the alert.
        annotations: &finding
          summary: >-
            {{ $labels.kind }} on {{ or $labels.device "the host" }} of {{ $labels.instance }}
            {{- $series := printf "blkheat_finding_start_time_seconds{instance=%q,device=%q,kind=%q,severity=%q}" $labels.instance $labels.device $labels.kind $labels.severity -}}
            {{- range printf "topk(1, %s or on () max_over_time(%s[10m]))" $series $series | query -}}
            {{- with .Labels.culprit }}, caused by {{ . }}{{ end -}}
            {{- with .Labels.victim }}; {{ . }} waits{{ end -}}
            {{- end }}
          description: >-
            {{- $series := printf "blkheat_finding_start_time_seconds{instance=%q,device=%q,kind=%q,severity=%q}" $labels.instance $labels.device $labels.kind $labels.severity -}}
            {{- range printf "topk(1, %s or on () max_over_time(%s[10m]))" $series $series | query -}}
            {{ .Labels.cure }} It is finding {{ .Labels.id }}. {{ end -}}
            Run `blkheat why` on the host for the whole story.
      - alert: DiskIsSlow
        expr: blkheat_finding{severity="warning"}
        for: 2m
        labels:
          severity: warning
        annotations: *finding
      # A short burst of errors can end between two scrapes, and then only these counters show it. The series of a
      # status begins with its first error, so it has no increase. It also looks new after a gap in scraping, which
      # is why the device's own counter must have risen.
      - alert: DiskHadErrors
        expr: >-
          increase(blkheat_failed_requests_total[10m]) > 0
          or (
            (blkheat_failed_requests_total unless blkheat_failed_requests_total offset 10m)
            and ignoring (status) increase(blkheat_errors_total[10m]) > 0
          )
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
      # A target counts as a recorder if it has given blkheat's version within a day, whatever its job is called.
      - alert: BlkheatIsDown
        expr: up == 0 and on (job, instance) max_over_time(blkheat_build_info[1d])
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "blkheat does not answer on {{ $labels.instance }}, so nobody watches its disks"
          description: "See `systemctl status blkheat` on the host."
      - alert: BlkheatIsStuck
        expr: increase(blkheat_judged_seconds_total[5m]) == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "blkheat answers on {{ $labels.instance }}, but has judged nothing for five minutes"
          description: "See `journalctl -u blkheat` on the host, and restart the service."
