"""First stage: judges each reading, and hands on clean frames."""
