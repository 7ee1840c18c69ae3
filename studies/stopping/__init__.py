"""When a sample is large enough: gap estimates, certificates, ES-MC and ES-QMCP."""
