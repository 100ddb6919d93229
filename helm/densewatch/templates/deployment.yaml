{{- $env := list }}
{{- with .Values.secrets.seed }}
{{- $env = list (dict "name" "DENSEWATCH_RESERVOIR__SEED" "valueFrom" (dict "secretKeyRef" .)) }}
{{- end }}
{{- $init := dict }}
{{- if .Values.inputTopic.create }}
{{- /* Feeding nothing creates the topic, and writes no record. */}}
{{- $args := list "feed" "/dev/null" (printf "--partitions=%d" (int .Values.inputTopic.partitions)) }}
{{- $init = dict "root" . "component" "input-topic" "args" $args "resources" .Values.resources }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "densewatch.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  {{- include "densewatch.pod" (dict "root" . "component" "worker" "args" (list "run") "env" $env "probes" true "init" $init "resources" .Values.resources) | nindent 2 }}
