"""The dashboard's widgets, its jobs and its server."""
