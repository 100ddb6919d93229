{{- if .Values.feed.url }}
{{- $persistence := .Values.feed.persistence }}
{{- $data := dict "emptyDir" dict }}
{{- if $persistence.enabled }}
{{- $data = dict "persistentVolumeClaim" (dict "claimName" (printf "%s-feed" (include "densewatch.name" .))) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "densewatch.metadata" (dict "root" . "suffix" "feed") | nindent 2 }}
spec:
  accessModes: [ReadWriteOnce]
  {{- with $persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ $persistence.size }}
{{- end }}
{{- $args := list "feed" .Values.feed.url "--cursor" "/var/lib/densewatch/cursor" }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "densewatch.metadata" (dict "root" . "suffix" "feed") | nindent 2 }}
spec:
  # Two feeds at once would write every post twice.
  replicas: 1
  strategy:
    type: Recreate
  {{- include "densewatch.pod" (dict "root" . "component" "feed" "args" $args "data" $data "resources" .Values.feed.resources) | nindent 2 }}
{{- end }}
