"""densewatch: dense groups in streams of edges."""
