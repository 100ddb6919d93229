{{- $env := list }}
{{- with .Values.secrets.seed }}
{{- $env = list (dict "name" "DENSEWATCH_RESERVOIR__SEED" "valueFrom" (dict "secretKeyRef" .)) }}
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
  {{- include "densewatch.pod" (dict "root" . "component" "worker" "args" (list "run") "env" $env "probes" true "resources" .Values.resources) | nindent 2 }}
