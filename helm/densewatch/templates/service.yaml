{{ include "densewatch.service" (dict "root" . "component" "worker") }}
