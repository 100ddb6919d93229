"""`densewatch demo`: the real worker, on an embedded broker and a generated stream."""
