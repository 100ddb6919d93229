apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "densewatch.metadata" (dict "root" .) | nindent 2 }}
data:
  densewatch.yaml: |
    {{- toYaml .Values.config | nindent 4 }}
