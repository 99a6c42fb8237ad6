"""Where tasks run: on the ``workers`` of a cluster or in this process, with its ``heap`` kept."""

from .workers import AS_NEEDED, Cluster, Scheduler
